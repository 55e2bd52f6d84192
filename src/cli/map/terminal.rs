//! The map as text: coloured bars on a terminal, and plain characters elsewhere.

use std::env;
use std::io::{self, IsTerminal, Write};

use console::{Term, measure_text_width};

use super::captions::{self, Captions};
use crate::tools::map::{Cell, Class, Map};

const MAX_ROWS: usize = 16;
const DEFAULT_WIDTH: usize = 80;
const WIDTHS: (usize, usize) = (24, 1000);
/// From nearly empty to full. The tallest leaves a line between the rows.
const BARS: [char; 7] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇'];
/// The colour and the character of the file that is pointed out.
const MARK: (u8, char) = (201, '@');
const RESET: &str = "\x1b[0m";

/// A class's colour among the terminal's 256, and its characters for a full and a sparse cell.
fn look(class: Class) -> (u8, char, char) {
    match class {
        Class::System => (141, 'S', 's'),
        Class::Contiguous => (32, '=', '-'),
        Class::Fragmented => (208, '#', '+'),
        Class::Directory => (41, 'D', 'd'),
        Class::Free => (244, '.', '.'),
        Class::Bad => (196, 'B', 'B'),
        Class::Lost => (220, '?', '?'),
    }
}

struct Screen {
    width: usize,
    has_colour: bool,
}

impl Screen {
    fn of_stdout() -> Self {
        let asked = env::var("COLUMNS").ok().and_then(|it| it.parse().ok()).filter(|&it| it > 0);
        let measured = || Term::stdout().size_checked().map(|(_, columns)| columns.into());
        let is_refused = env::var_os("NO_COLOR").is_some_and(|it| !it.is_empty())
            || env::var_os("TERM").is_some_and(|it| it == "dumb");
        Self {
            width: asked.or_else(measured).unwrap_or(DEFAULT_WIDTH).clamp(WIDTHS.0, WIDTHS.1),
            has_colour: io::stdout().is_terminal() && !is_refused,
        }
    }

    fn sign(&self, class: Class, fill: f64) -> char {
        let (_, full, sparse) = look(class);
        match class {
            _ if !self.has_colour => {
                if fill < 0.5 {
                    sparse
                } else {
                    full
                }
            }
            Class::Free => '·',
            Class::Bad => 'B',
            _ => BARS[(fill * (BARS.len() - 1) as f64) as usize],
        }
    }

    fn paint(&self, colour: u8, text: String) -> String {
        if self.has_colour { format!("\x1b[38;5;{colour}m{text}{RESET}") } else { text }
    }

    fn row(&self, cells: &[Cell]) -> String {
        let stretch = |alike: &[Cell]| {
            if alike[0].is_marked {
                return self.paint(MARK.0, alike.iter().map(|_| MARK.1).collect());
            }
            let signs = alike.iter().map(|cell| self.sign(cell.class, cell.fill));
            self.paint(look(alike[0].class).0, signs.collect())
        };
        let are_alike =
            |one: &Cell, next: &Cell| (one.class, one.is_marked) == (next.class, next.is_marked);
        cells.chunk_by(are_alike).map(stretch).collect()
    }

    /// Fills lines with `parts`, and breaks only between them.
    fn flow<T: AsRef<str>>(
        &self,
        out: &mut dyn Write,
        parts: impl IntoIterator<Item = T>,
        gap: &str,
    ) -> io::Result<()> {
        let mut used = 0;
        for part in parts {
            let width = measure_text_width(part.as_ref());
            let before = match used {
                0 => "",
                _ if used + gap.len() + width > self.width => "\n",
                _ => gap,
            };
            used = if before == gap { used + gap.len() + width } else { width };
            write!(out, "{before}{}", part.as_ref())?;
        }
        writeln!(out)
    }

    fn paragraph(&self, out: &mut dyn Write, text: &str) -> io::Result<()> {
        self.flow(out, text.split(' '), " ")
    }

    fn write_picture(&self, out: &mut dyn Write, map: &Map, captions: &Captions) -> io::Result<()> {
        let margin = map.volume.clusters.end.to_string().len();
        let columns = self.width - margin - 1;
        let scale = map.scale_for(columns * MAX_ROWS);
        for row in map.cells(scale).chunks(columns) {
            let first = Some(&row[0]).filter(|cell| !cell.clusters.is_empty());
            let label = first.map(|cell| cell.clusters.start.to_string()).unwrap_or_default();
            writeln!(out, "{label:>margin$} {}", self.row(row))?;
        }
        writeln!(out)?;
        let key = |(class, text): &(Class, String)| {
            format!("{} {text}", self.paint(look(*class).0, self.sign(*class, 1.0).into()))
        };
        self.flow(out, captions.legend.iter().map(key), "   ")?;
        if let Some(file) = &captions.file {
            self.paragraph(out, &format!("{} {file}", self.paint(MARK.0, MARK.1.into())))?;
        }
        let sparse = match self.has_colour {
            _ if scale == 1 => "",
            true => " Lower bars are partly free.",
            false => " Cells shown as s - + d are mostly free.",
        };
        self.paragraph(out, &(captions::scale(map, scale) + sparse))
    }

    fn write_worst(&self, out: &mut dyn Write, map: &Map, captions: &Captions) -> io::Result<()> {
        let Some(runs_width) = captions.worst.iter().map(|it| it.runs.len()).max() else {
            return Ok(());
        };
        writeln!(out, "\nMost fragmented:")?;
        for it in &captions.worst {
            let size = if self.width < 50 { String::new() } else { format!("{:>10}  ", it.size) };
            let figures = format!("  {:>runs_width$}  {size}", it.runs);
            let path = captions::short_path(map, it.id, self.width.saturating_sub(figures.len()));
            writeln!(out, "{figures}{path}")?;
        }
        Ok(())
    }
}

pub(super) fn draw(out: &mut dyn Write, map: &Map, captions: &Captions) -> io::Result<()> {
    let screen = Screen::of_stdout();
    screen.paragraph(out, &captions.title)?;
    writeln!(out)?;
    screen.write_picture(out, map, captions)?;
    writeln!(out)?;
    captions.figures.iter().try_for_each(|line| screen.paragraph(out, line))?;
    screen.write_worst(out, map, captions)
}
