//! The map as SVG. Cells, names in a cell and the length of a name all have limits, so the file has
//! one too. Hover text is a `<title>`, which needs no script.

use super::captions::{self, Captions};
use crate::tools::map::{Cell, Class, Map};

const COLUMNS: usize = 80;
const MAX_ROWS: usize = 24;
const NAMES_PER_CELL: usize = 3;
const NAME_WIDTH: usize = 60;

/// Lengths in pixels. The grid has the numbers of its rows to its left.
const CELL: usize = 10;
const MARGIN: usize = 20;
const GRID_LEFT: usize = 80;
const WIDTH: usize = GRID_LEFT + COLUMNS * CELL + MARGIN;
const LINE: usize = 20;
const KEYS_PER_LINE: usize = 4;

/// Colours that stay apart for the colour-blind.
fn colour(class: Class) -> &'static str {
    match class {
        Class::System => "#8064c8",
        Class::Contiguous => "#3c8dcf",
        Class::Fragmented => "#f08c1e",
        Class::Directory => "#0a8f5a",
        Class::Free => "#e6e9ed",
        Class::Bad => "#b00020",
        Class::Lost => "#e8cf2a",
    }
}

/// The elements so far, and how far down they reach.
struct Page {
    body: String,
    y: usize,
}

pub(super) fn draw(map: &Map, captions: &Captions) -> String {
    let mut page = Page { body: String::new(), y: MARGIN + 16 };
    page.text(GRID_LEFT, "title", &captions.title);
    // The lines between the cells are a pattern that starts at the top of the page.
    page.y = (page.y + CELL).next_multiple_of(CELL);
    let scale = map.scale_for(COLUMNS * MAX_ROWS);
    page.grid(map, &map.cells(scale));
    page.y += 6;
    page.legend(captions);
    if let Some(file) = &captions.file {
        page.y += LINE;
        page.dot(GRID_LEFT);
        page.text(GRID_LEFT + CELL + 6, "", file);
    }
    page.line("note", &(captions::scale(map, scale) + " Point at one to see what it holds."));
    page.y += LINE / 2;
    captions.figures.iter().for_each(|figure| page.line("", figure));
    page.worst(map, captions);

    let (body, height) = (page.body, page.y + MARGIN);
    format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="13" fill="#24292f">
<style>.title{{font-size:16px;font-weight:bold}} .note,.row{{fill:#6a737d}} .row{{font-size:10px}} .row,.number{{text-anchor:end}} g:hover{{opacity:.6}}</style>
<pattern id="gaps" width="{CELL}" height="{CELL}" patternUnits="userSpaceOnUse"><path d="M0 0h{CELL}v1H1V{CELL}H0z" fill="#fff"/></pattern>
<rect width="{WIDTH}" height="{height}" rx="6" fill="#fff"/>
{body}</svg>
"##
    )
}

impl Page {
    fn text(&mut self, x: usize, class: &str, text: &str) {
        let (y, text) = (self.y, markup_escaped(text));
        self.body += &format!("<text x=\"{x}\" y=\"{y}\" class=\"{class}\">{text}</text>\n");
    }

    fn line(&mut self, class: &str, text: &str) {
        self.y += LINE;
        self.text(GRID_LEFT, class, text);
    }

    fn grid(&mut self, map: &Map, cells: &[Cell]) {
        let top = self.y;
        for (number, row) in cells.chunks(COLUMNS).enumerate() {
            self.y += CELL;
            if number % 2 == 1 && !row[0].clusters.is_empty() {
                self.text(GRID_LEFT - 6, "row", &row[0].clusters.start.to_string());
            }
            let mut x = GRID_LEFT;
            let are_alike = |one: &Cell, next: &Cell| {
                (one.class, one.fill, &one.owners) == (next.class, next.fill, &next.owners)
            };
            for alike in row.chunk_by(are_alike) {
                self.stretch(map, alike, x);
                x += alike.len() * CELL;
            }
            let marked = row.iter().enumerate().filter(|(_, cell)| cell.is_marked);
            marked.for_each(|(column, _)| self.dot(GRID_LEFT + column * CELL));
        }
        let (width, height) = (COLUMNS * CELL, self.y - top);
        self.body += &format!(
            "<rect x=\"{GRID_LEFT}\" y=\"{top}\" width=\"{width}\" height=\"{height}\" \
             fill=\"url(#gaps)\" pointer-events=\"none\"/>\n"
        );
    }

    /// Draws cells that are alike as one bar, as high as they are full.
    fn stretch(&mut self, map: &Map, cells: &[Cell], x: usize) {
        let Cell { class, fill, .. } = cells[0];
        let height = match class {
            Class::Free | Class::Bad => CELL,
            _ => 2 + (fill * (CELL - 2) as f64) as usize,
        };
        let width = cells.len() * CELL;
        self.body += &format!("<g><title>{}</title>", markup_escaped(&hover_text(map, cells)));
        if height < CELL {
            self.rectangle(x, width, CELL, Class::Free);
        }
        self.rectangle(x, width, height, class);
        self.body += "</g>\n";
    }

    /// Draws a rectangle that stands on the current line.
    fn rectangle(&mut self, x: usize, width: usize, height: usize, class: Class) {
        let (y, fill) = (self.y - height, colour(class));
        self.body +=
            &format!(r#"<rect x="{x}" y="{y}" width="{width}" height="{height}" fill="{fill}"/>"#);
    }

    /// Marks a cell on the current line as part of the file that is pointed out.
    fn dot(&mut self, left: usize) {
        let (x, y) = (left + CELL / 2, self.y - CELL / 2);
        self.body += &format!(
            "<circle cx=\"{x}\" cy=\"{y}\" r=\"3\" stroke=\"#fff\" pointer-events=\"none\"/>\n"
        );
    }

    fn legend(&mut self, captions: &Captions) {
        for keys in captions.legend.chunks(KEYS_PER_LINE) {
            self.y += LINE;
            for (column, (class, text)) in keys.iter().enumerate() {
                let x = GRID_LEFT + column * COLUMNS * CELL / KEYS_PER_LINE;
                self.rectangle(x, CELL, CELL, *class);
                self.text(x + CELL + 6, "", text);
            }
        }
    }

    fn worst(&mut self, map: &Map, captions: &Captions) {
        if !captions.worst.is_empty() {
            self.y += LINE / 2;
            self.line("", "Most fragmented:");
        }
        for it in &captions.worst {
            self.y += LINE - 3;
            self.text(GRID_LEFT + 80, "number", &it.runs);
            self.text(GRID_LEFT + 170, "number", &it.size);
            self.text(GRID_LEFT + 190, "", &captions::short_path(map, it.id, NAME_WIDTH));
        }
    }
}

fn hover_text(map: &Map, cells: &[Cell]) -> String {
    let Cell { class, owners, clusters, .. } = &cells[0];
    let named = owners.iter().take(NAMES_PER_CELL);
    let mut lines: Vec<_> = named.map(|&id| captions::short_path(map, id, NAME_WIDTH)).collect();
    if owners.len() > NAMES_PER_CELL {
        lines.push(format!("and {} more", owners.len() - NAMES_PER_CELL));
    }
    let (name, first, end) =
        (captions::name(*class), clusters.start, cells[cells.len() - 1].clusters.end);
    let noun = map.volume.nouns.cluster;
    lines.push(match end - first {
        0 => format!("system area: {}", map.volume.system_area),
        1 => format!("{noun} {first}: {name}"),
        _ => format!("{noun}s {first}-{}: {name}", end - 1),
    });
    lines.join("\n")
}

/// Text whose control characters have been spelled out, as XML.
fn markup_escaped(text: &str) -> String {
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    // XML has no way to write these two.
    text.replace(['\u{FFFE}', '\u{FFFF}'], "\u{FFFD}")
}
