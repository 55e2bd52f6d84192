//! The race as a bar chart.

use crate::race::Row;

const LEFT: f64 = 270.0;
const WIDTH: f64 = 420.0;
const TOP: usize = 56;
const ROW_HEIGHT: usize = 26;

pub fn draw(rows: &[Row]) -> String {
    let largest = rows.iter().map(|row| row.ratio.max(row.target)).fold(1.0, f64::max);
    let x = |ratio: f64| (LEFT + WIDTH * ratio / largest).round();
    let bottom = TOP + rows.len() * ROW_HEIGHT;
    let mut lines = vec![
        format!(r#"<svg xmlns="http://www.w3.org/2000/svg" width="750" height="{}" font-family="sans-serif" font-size="13">"#, bottom + 30),
        r#"<rect width="100%" height="100%" fill="white"/>"#.to_owned(),
        r#"<text x="16" y="24" font-size="15" font-weight="bold">Times faster than the best FUSE peer</text>"#.to_owned(),
        r##"<text x="16" y="42" fill="#555">The black mark is the target; an orange bar misses it.</text>"##.to_owned(),
    ];
    for (index, &Row { title, ratio, target }) in rows.iter().enumerate() {
        let (top, colour) =
            (TOP + index * ROW_HEIGHT, if ratio >= target { "#4a90c8" } else { "#e8a04c" });
        let (baseline, after) = (top + 16, x(ratio.max(target)) + 8.0);
        lines.extend([
            format!(r#"<text x="{}" y="{baseline}" text-anchor="end">{title}</text>"#, LEFT - 8.0),
            format!(
                r#"<rect x="{LEFT}" y="{}" width="{}" height="18" fill="{colour}"/>"#,
                top + 2,
                x(ratio) - LEFT
            ),
            format!(r#"<rect x="{}" y="{top}" width="2" height="22"/>"#, x(target)),
            format!(r#"<text x="{after}" y="{baseline}">{ratio:.2}</text>"#),
        ]);
    }
    lines.extend([
        format!(
            r##"<path d="M{} {TOP}V{}" stroke="#333" stroke-dasharray="3"/>"##,
            x(1.0),
            bottom + 4
        ),
        format!(
            r##"<text x="{}" y="{}" text-anchor="middle" fill="#555">the best peer</text>"##,
            x(1.0),
            bottom + 18
        ),
        "</svg>\n".to_owned(),
    ]);
    lines.join("\n")
}
