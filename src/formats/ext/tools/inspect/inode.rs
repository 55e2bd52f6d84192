//! An i-node and its extended attributes, field by field.

use std::time::SystemTime;

use serde_json::{Value as Json, json};

use super::blocks::{own_extents, own_pointers, verdict};
use crate::device::counted;
use crate::driver::NodeKind;
use crate::formats::ext::layout::geometry::Geometry;
use crate::formats::ext::layout::inode::{Flag, I_BLOCK_SIZE, Inode, Storing};
use crate::formats::ext::layout::xattr::{Attribute, Value};
use crate::jobs::inspection::{Explained, Field};

/// The bits of `i_flags` from the lowest, with a dash for one that has no use today.
const FLAG_NAMES: &str = "secrm unrm compr sync immutable append nodump noatime - - nocompr encrypt \
    index imagic journal_data notail dirsync topdir huge_file extents verity ea_inode - nocow - dax \
    - - inline_data projinherit casefold -";
/// So much of a value is shown as text.
const LONGEST_PREVIEW: usize = 48;

pub(super) fn explain(inode: &Inode, geometry: &Geometry) -> Explained {
    let it = &inode.fields;
    let noun = inode.kind().map_or("no type of file", NodeKind::noun);
    let (flags, xattr_block) = (flag_names(inode), inode.xattr_block(geometry));
    let allocated = inode.allocated(geometry);
    let checksum = inode.checksum_seed.map(|_| verdict(inode.verify_checksum().is_ok()));
    let checksum = checksum.unwrap_or_else(|| "not used".to_owned());
    let gap = |length| (length, "", String::new());
    let high_half = |name| (2, name, "high half".to_owned());
    let mut fields = vec![
        (2, "i_mode", format!("{noun}, {:04o}", inode.permissions())),
        (2, "i_uid", format!("user {}", inode.uid())),
        (4, "i_size_lo", counted(inode.size, "byte")),
        (4, "i_atime", time(inode.accessed())),
        (4, "i_ctime", time(inode.changed())),
        (4, "i_mtime", time(inode.modified())),
        (
            4,
            "i_dtime",
            if it.i_dtime == 0 { "not deleted" } else { "deleted, or an orphan" }.to_owned(),
        ),
        (2, "i_gid", format!("group {}", inode.gid())),
        (2, "i_links_count", counted(it.i_links_count.get().into(), "link")),
        (4, "i_blocks_lo", format!("takes {}", counted(allocated, "byte"))),
        (4, "i_flags", if flags.is_empty() { "none".to_owned() } else { flags.join(", ") }),
        (4, "l_i_version", it.l_i_version.to_string()),
    ];
    let (i_block, content) = i_block(inode);
    fields.extend(i_block);
    let nanoseconds =
        |name, extra: u32| (4, name, format!("{} ns, epoch {}", extra >> 2, extra & 3));
    fields.extend([
        (4, "i_generation", it.i_generation.to_string()),
        (
            4,
            "i_file_acl_lo",
            xattr_block.map_or("none".to_owned(), |it| format!("attributes in {it}")),
        ),
        (4, "i_size_high", "high half".to_owned()),
        gap(4),
        high_half("l_i_blocks_high"),
        high_half("l_i_file_acl_high"),
        high_half("l_i_uid_high"),
        high_half("l_i_gid_high"),
        (2, "l_i_checksum_lo", checksum),
        gap(2),
        (2, "i_extra_isize", format!("{} bytes of newer fields", it.i_extra_isize)),
        high_half("i_checksum_hi"),
        nanoseconds("i_ctime_extra", it.i_ctime_extra.get()),
        nanoseconds("i_mtime_extra", it.i_mtime_extra.get()),
        nanoseconds("i_atime_extra", it.i_atime_extra.get()),
        (4, "i_crtime", inode.created().map(time).unwrap_or_default()),
        nanoseconds("i_crtime_extra", it.i_crtime_extra.get()),
        (4, "i_version_hi", "high half".to_owned()),
        (4, "i_projid", format!("project {}", it.i_projid)),
    ]);
    let (mut end, last) = (0, inode.fields_end().min(inode.bytes.len()));
    fields.retain(|(length, ..)| {
        end += length;
        end <= last
    });

    let mut values = json!({
        "kind": "inode",
        "mode": it.i_mode.get(),
        "uid": inode.uid(),
        "gid": inode.gid(),
        "size": inode.size,
        "links": it.i_links_count.get(),
        "allocated": allocated,
        "flags": flags,
        "generation": it.i_generation.get(),
        "accessed": exact_time(inode.accessed()),
        "changed": exact_time(inode.changed()),
        "modified": exact_time(inode.modified()),
        "created": inode.created().and_then(exact_time),
        "xattr_block": xattr_block.map(|block| block.0),
    });
    content.into_iter().for_each(|(key, value)| values[key] = value);
    Explained { title: noun.to_owned(), fields, detail: String::new(), values }
}

/// The fields of `i_block`, and what it holds under its JSON key.
fn i_block(inode: &Inode) -> (Vec<Field>, Option<(&'static str, Json)>) {
    let whole = |meaning: String| vec![(I_BLOCK_SIZE, "i_block", meaning)];
    let keyed = |key, (fields, value)| (fields, Some((key, value)));
    match (inode.storing(), inode.kind()) {
        (Storing::BlockMap, _) => keyed("pointers", own_pointers(inode.i_block())),
        (Storing::ExtentTree, _) => keyed("extent_tree", own_extents(inode.i_block())),
        (Storing::InlineData, _) => (whole("the start of its content".to_owned()), None),
        (Storing::FastSymlink, _) if inode.has(Flag::Encrypt) => {
            (whole("its target, encrypted".to_owned()), None)
        }
        (Storing::FastSymlink, _) => (whole("its target".to_owned()), None),
        (Storing::NoContent, Some(NodeKind::CharDevice | NodeKind::BlockDevice)) => {
            let (major, minor) = inode.device();
            keyed("device", (whole(format!("device {major}, {minor}")), json!([major, minor])))
        }
        (Storing::NoContent, _) => (vec![(I_BLOCK_SIZE, "", String::new())], None),
    }
}

fn flag_names(inode: &Inode) -> Vec<String> {
    let bits = FLAG_NAMES.split(' ').zip((0..u32::BITS).map(|bit| 1 << bit));
    let set = bits.filter(|(_, bit)| inode.fields.i_flags.get() & bit != 0);
    set.map(|(name, bit)| if name == "-" { format!("{bit:#x}") } else { name.to_owned() }).collect()
}

fn time(time: SystemTime) -> String {
    let text = |time: jiff::Timestamp| time.strftime("%F %T UTC").to_string();
    jiff::Timestamp::try_from(time).map(text).unwrap_or_default()
}

fn exact_time(time: SystemTime) -> Option<String> {
    jiff::Timestamp::try_from(time).ok().map(|time| time.to_string())
}

pub(super) fn explain_attribute(attribute: &Attribute) -> Explained {
    let (header, suffix) = (attribute.header, String::from_utf8_lossy(attribute.suffix));
    let name = match attribute.name() {
        Some(name) => String::from_utf8_lossy(&name).into_owned(),
        None if attribute.is_inline_data() => "system.data".to_owned(),
        None => format!("(index {}) {suffix}", header.e_name_index),
    };
    let (size, holder) = (header.e_value_size.get(), header.e_value_inum.get());
    let (place, value) = match attribute.value {
        Value::Here(bytes) => {
            let start = bytes[..bytes.len().min(LONGEST_PREVIEW)].escape_ascii();
            let more = if bytes.len() > LONGEST_PREVIEW { "..." } else { "" };
            ("none".to_owned(), format!(": \"{start}\"{more}"))
        }
        Value::InInode(number) => (format!("the value is in {number}"), String::new()),
    };
    let prefix = name.strip_suffix(&*suffix).unwrap_or_default().trim_end();
    let fields = vec![
        (1, "e_name_len", counted(header.e_name_len.into(), "byte")),
        (1, "e_name_index", prefix.to_owned()),
        (2, "e_value_offs", header.e_value_offs.to_string()),
        (4, "e_value_inum", place),
        (4, "e_value_size", format!("{}{value}", counted(size.into(), "byte"))),
        (4, "e_hash", String::new()),
        (attribute.suffix.len(), "e_name", format!("{suffix:?}")),
    ];
    let holder = Some(holder).filter(|&number| number != 0);
    let values = json!({ "kind": "xattr", "name": name, "size": size, "value_inode": holder });
    Explained { title: name, fields, detail: String::new(), values }
}
