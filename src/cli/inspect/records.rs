//! Records as text: field by field, or as a hex dump with a summary beside it.

use std::io::{self, Write};

use super::runs;
use crate::cli::output::escaped;
use crate::jobs::inspection::{Contents, RecordReport};

/// A longer field goes on in the next line.
const FIELD_BYTES_PER_LINE: usize = 12;
/// The JSON has the rest of a field that is longer still.
const MOST_FIELD_BYTES: usize = 6 * FIELD_BYTES_PER_LINE;
const LEAST_NAME_WIDTH: usize = 12;
const LIST_BYTES_PER_LINE: usize = 16;

/// Shows a record with its runs and its parts. The format calls a cluster a `cluster_noun`.
pub(super) fn write_fields(
    out: &mut dyn Write,
    record: &RecordReport,
    cluster_noun: &str,
) -> io::Result<()> {
    write_indented(out, record, cluster_noun, "")
}

fn write_indented(
    out: &mut dyn Write,
    record: &RecordReport,
    cluster_noun: &str,
    indent: &str,
) -> io::Result<()> {
    let RecordReport { noun, number, offset, sector, decoded, .. } = record;
    let title = format!("{}{}", deleted(record), escaped(&decoded.title()));
    writeln!(out, "\n{indent}{noun} {number} at {offset:#x}, sector {sector}: {title}")?;
    let fields = decoded.fields();
    let fields = Vec::from_iter(fields.iter().map(|(length, name, it)| (*length, *name, &**it)));
    write_field_lines(out, &record.bytes, &fields, (MOST_FIELD_BYTES, indent))?;
    runs::write_table(out, &record.runs, cluster_noun, indent)?;
    let deeper = format!("{indent}  ");
    record.parts.iter().try_for_each(|part| write_indented(out, part, cluster_noun, &deeper))
}

/// Shows each field's offset, at most `most_bytes` of its bytes, its name and its meaning.
pub(super) fn write_field_lines(
    out: &mut dyn Write,
    whole: &[u8],
    fields: &[(usize, &str, &str)],
    (most_bytes, indent): (usize, &str),
) -> io::Result<()> {
    let width = fields.iter().map(|(_, name, _)| name.len()).fold(LEAST_NAME_WIDTH, usize::max);
    let digits = whole.len().saturating_sub(1).to_string().len().max(2);
    let mut rest = whole;
    for &(length, name, meaning) in fields {
        let at = whole.len() - rest.len();
        let bytes;
        (bytes, rest) = rest.split_at(length.min(rest.len()));
        if name.is_empty() {
            continue;
        }
        let (shown, left_out) = bytes.split_at(bytes.len().min(most_bytes));
        let mut lines = shown.chunks(FIELD_BYTES_PER_LINE).map(|line| hex(line, 1));
        let (first, meaning) = (lines.next().unwrap_or_default(), escaped(meaning));
        let line = format!("{indent}  {at:>digits$}  {first:<35}  {name:<width$}  {meaning}");
        writeln!(out, "{}", line.trim_end())?;
        let more = (!left_out.is_empty()).then(|| format!("and {} more", left_out.len()));
        lines.chain(more).try_for_each(|line| writeln!(out, "{indent}  {:digits$}  {line}", ""))?;
    }
    Ok(())
}

/// Writes nothing if there are no `problems`.
pub(super) fn write_problems(
    out: &mut dyn Write,
    heading: &str,
    problems: &[String],
) -> io::Result<()> {
    if !problems.is_empty() {
        writeln!(out, "\n{heading}")?;
    }
    problems.iter().try_for_each(|problem| writeln!(out, "  {}", escaped(problem)))
}

/// Shows the first two lines of each record's bytes.
pub(super) fn write_list(out: &mut dyn Write, contents: &dyn Contents) -> io::Result<()> {
    let Some(last) = contents.records().max_by_key(|record| record.offset) else { return Ok(()) };
    let width = format!("{:#x}", last.offset).len().max("Offset".len());
    writeln!(out, "\nContents (--all decodes every field)")?;
    writeln!(out, "{:>6}  {:<width$}  Bytes", last.noun, "Offset")?;
    for record in contents.records() {
        let mut lines = record.bytes.chunks(LIST_BYTES_PER_LINE);
        let [upper, lower] = [(); 2].map(|()| hex(lines.next().unwrap_or_default(), 2));
        let ([summary, detail], mark) = (record.decoded.summary(), deleted(&record));
        let RecordReport { number, offset, .. } = record;
        writeln!(out, "{number:>6}  {offset:<#width$x}  {upper:<39}  {mark}{}", escaped(&summary))?;
        let second = format!("{:8}{:width$}  {lower:<39}    {}", "", "", escaped(&detail));
        writeln!(out, "{}", second.trim_end())?;
    }
    Ok(())
}

fn deleted(record: &RecordReport) -> &'static str {
    if record.is_deleted { "deleted " } else { "" }
}

pub(super) fn hex(bytes: &[u8], group: usize) -> String {
    let digits = |group: &[u8]| group.iter().map(|byte| format!("{byte:02X}")).collect::<String>();
    bytes.chunks(group).map(digits).collect::<Vec<_>>().join(" ")
}
