//! The shape of the source: what may import what.

use std::fs;
use std::path::{Path, PathBuf};

/// The modules of `src`, from the bottom up. Each imports only from those before it.
const LAYERS: [&str; 13] = [
    "text",
    "error",
    "sys",
    "device",
    "partition",
    "driver",
    "jobs",
    "cluster",
    "formats",
    "vfs",
    "tools",
    "fuse",
    "cli",
];

/// A module's path below the crate's root, such as `["vfs", "file"]`.
type Module = Vec<String>;

fn folder_of(module: &[String]) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(module.join("/"))
}

/// The files and folders in a module's folder.
fn children(module: &[String]) -> Vec<String> {
    let paths = fs::read_dir(folder_of(module)).into_iter().flatten().map(|it| it.unwrap().path());
    let sources = paths.filter(|it| it.is_dir() || it.extension().is_some_and(|it| it == "rs"));
    let names = sources.map(|it| it.file_stem().unwrap().to_str().unwrap().to_owned());
    let mut names: Vec<_> = names.filter(|it| !["mod", "lib", "main"].contains(&&**it)).collect();
    names.sort();
    names
}

fn modules_below(module: &[String]) -> Vec<Module> {
    let children = children(module).into_iter().map(|name| [module, &[name]].concat());
    children.flat_map(|child| [modules_below(&child), vec![child]].concat()).collect()
}

fn text_of(module: &[String]) -> String {
    let folder = folder_of(module);
    let file = if folder.is_dir() { folder.join("mod.rs") } else { folder.with_extension("rs") };
    fs::read_to_string(file).unwrap()
}

/// The names in the numbered list of a folder's `mod.rs`.
fn reading_order(module: &[String]) -> Vec<String> {
    if module.is_empty() {
        return LAYERS.map(String::from).into();
    }
    let item = |line: &str| {
        let (number, rest) = line.strip_prefix("//! ")?.split_once(". `")?;
        number.parse::<u32>().ok().and(rest.split('`').next()).map(String::from)
    };
    text_of(module).lines().filter_map(item).collect()
}

/// Every path that a module's code names from `crate` or `super`, made absolute.
fn imports(module: &[String]) -> Vec<Module> {
    let text = text_of(module);
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    // Links in documentation may point anywhere.
    let code: String = code.lines().filter(|it| !it.trim_start().starts_with("//")).collect();
    let starts = code.match_indices("crate::").chain(code.match_indices("super::"));
    let starts = starts.filter(|&(at, _)| !code[..at].ends_with("::"));
    let mut paths = Vec::new();
    for (at, _) in starts {
        let is_of_path = |it: char| it.is_alphanumeric() || "_:".contains(it);
        let (stem, rest) = code[at..].split_at(code[at..].find(|it| !is_of_path(it)).unwrap());
        let group = rest.strip_prefix('{').filter(|_| stem.ends_with("::"));
        for leaf in
            group.map_or("", |it| it.split('}').next().unwrap()).trim_end_matches(',').split(',')
        {
            let mut path = module.to_vec();
            for segment in format!("{stem}{}", leaf.trim()).split("::") {
                match segment {
                    "crate" => path.clear(),
                    "super" => _ = path.pop(),
                    _ => path.push(segment.to_owned()),
                }
            }
            paths.push(path);
        }
    }
    paths
}

/// Fails with each import of which `is_wrong` holds.
#[track_caller]
fn assert_no_import(is_wrong: impl Fn(&[String], &[String]) -> bool) {
    let (mut wrong, mut count) = (Vec::new(), 0);
    for module in modules_below(&[]) {
        for path in imports(&module) {
            count += 1;
            if is_wrong(&module, &path) {
                wrong.push(format!("{} imports {}", module.join("::"), path.join("::")));
            }
        }
    }
    assert!(count > 1000, "only {count} imports were found");
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

fn format_of(path: &[String]) -> Option<&String> {
    let is_format = |name: &&String| {
        path[0] == "formats" && ["fat", "exfat", "ntfs", "ext"].contains(&name.as_str())
    };
    path.get(1).filter(is_format)
}

#[test]
fn each_folder_lists_all_of_its_files_in_a_reading_order() {
    let is_incomplete = |module: &Module| {
        let mut listed = reading_order(module);
        listed.sort();
        listed != children(module)
    };
    let folders = modules_below(&[]).into_iter().chain([Vec::new()]);
    let wrong: Vec<_> = folders.filter(|it| folder_of(it).is_dir()).filter(is_incomplete).collect();
    assert!(wrong.is_empty(), "{wrong:?}");
}

/// This rules out circles, between the layers and inside each folder. A name that is taken from a
/// folder above, through its `mod.rs`, would hide which file it is from, and so counts as one.
#[test]
fn each_file_imports_only_from_those_before_it_in_the_reading_order() {
    assert_no_import(|module, path| {
        let shared = module.iter().zip(path).take_while(|(one, other)| one == other).count();
        let Some(own) = module.get(shared) else { return false };
        let order = reading_order(&module[..shared]);
        !order.iter().take_while(|it| *it != own).any(|it| Some(it) == path.get(shared))
    });
}

#[test]
fn no_format_imports_another() {
    assert_no_import(|module, path| {
        format_of(module).zip(format_of(path)).is_some_and(|(own, other)| own != other)
    });
}

#[test]
fn the_layers_between_the_formats_and_the_command_line_name_no_format() {
    assert_no_import(|module, path| {
        ["vfs", "tools", "fuse"].contains(&&*module[0]) && format_of(path).is_some()
    });
}
