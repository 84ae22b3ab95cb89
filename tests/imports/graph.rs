//! Which file of a crate imports from which.
//!
//! An import leads to the file that defines the item, through any number of re-exports. A method call
//! names no file, so it does not count.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::PathBuf;

use crate::source::{Module, Path, Use};

/// More re-exports in a row than this can only be a glob that leads back to itself.
const MAX_REEXPORTS: usize = 6;

/// Each module by its path from the root, with the name of its file.
pub struct Crate(BTreeMap<Path, (String, Module)>);

pub struct Import<'a> {
    pub from: &'a str,
    pub to: Target<'a>,
    /// False for a mere re-export, and for an import by a file's own unit tests.
    pub is_needed: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Target<'a> {
    File(&'a str),
    /// The first segment of a path that leads out of the crate.
    Outside(&'a str),
}

impl Crate {
    /// `folder` is relative to the repository, and holds `lib.rs` or `main.rs`.
    pub fn read(folder: &str) -> Self {
        let root = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(folder);
        let (mut files, mut to_visit) = (BTreeMap::new(), vec![root.clone()]);
        while let Some(path) = to_visit.pop() {
            if path.is_dir() {
                to_visit.extend(fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()));
            } else if path.extension().is_some_and(|end| end == "rs") {
                let name = path.strip_prefix(&root).unwrap().display().to_string();
                files.insert(name, fs::read_to_string(path).unwrap());
            }
        }
        // Beside a library, `main.rs` is a crate of its own.
        if files.contains_key("lib.rs") {
            files.remove("main.rs");
        }
        Self::of(files.iter().map(|(name, text)| (&**name, &**text)))
    }

    /// From each file's name and text.
    pub fn of<'a>(files: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        let mut modules = Self(BTreeMap::new());
        for (file, text) in files {
            let segments = file.trim_end_matches(".rs").split('/').filter(|&segment| segment != "mod");
            let path = segments.filter(|_| !matches!(file, "lib.rs" | "main.rs")).map(String::from).collect();
            modules.add(path, file, Module::parse(text));
        }
        modules
    }

    fn add(&mut self, path: Path, file: &str, mut module: Module) {
        for (name, inline) in std::mem::take(&mut module.inline_modules) {
            self.add([&path[..], &[name]].concat(), file, inline);
        }
        self.0.insert(path, (file.into(), module));
    }

    pub fn files(&self) -> BTreeSet<&str> {
        self.0.values().map(|(file, _)| &**file).collect()
    }

    pub fn imports(&self) -> Vec<Import<'_>> {
        let mut imports = Vec::new();
        for (at, (from, module)) in &self.0 {
            let is_test = at.last().is_some_and(|name| name == "tests");
            let is_used = |import: &Use| !import.is_public || module.words.contains(&import.name);
            let uses = module.uses.iter().map(|import| (&import.path, is_used(import)));
            for (path, is_used) in uses.chain(module.paths.iter().map(|path| (path, true))) {
                let to = match self.resolve(at, path, 0) {
                    Some(defining) => Target::File(&self.0[defining].0),
                    None => Target::Outside(&path[0]),
                };
                imports.push(Import { from, to, is_needed: is_used && !is_test });
            }
        }
        imports.retain(|import| import.to != Target::File(import.from));
        imports
    }

    /// The module that `path` is, or that defines it, as seen from the module `at`.
    fn resolve<'a>(&'a self, mut at: &'a Path, path: &[String], depth: usize) -> Option<&'a Path> {
        let module_at = |path: &[String]| self.0.get_key_value(path).map(|(path, _)| path);
        for (index, segment) in path.iter().enumerate() {
            let (module, rest) = (&self.0[at].1, &path[index + 1..]);
            let child = module_at(&[&at[..], std::slice::from_ref(segment)].concat());
            at = match (&**segment, child) {
                ("crate", _) => module_at(&[])?,
                ("super", _) => module_at(at.split_last()?.1)?,
                ("self", _) => at,
                (_, Some(child)) => child,
                _ if depth > MAX_REEXPORTS => return None,
                _ => {
                    let named = module.uses.iter().find(|import| import.name == *segment);
                    if let Some(import) = named {
                        return self.resolve(at, &[&import.path[..], rest].concat(), depth + 1);
                    }
                    if module.items.contains(segment) {
                        return Some(at);
                    }
                    let mut globs = module.uses.iter().filter(|import| import.name == "*");
                    let by_glob = globs.find_map(|glob| {
                        self.resolve(self.resolve(at, &glob.path, depth + 1)?, &path[index..], depth + 1)
                    });
                    // Within the crate, what is not found was made by a macro.
                    return by_glob.or((index > 0).then_some(at));
                }
            };
        }
        Some(at)
    }

    /// Each group of files that import each other, directly or through others.
    pub fn circles(&self) -> BTreeSet<BTreeSet<&str>> {
        let mut direct = BTreeMap::<&str, BTreeSet<&str>>::new();
        for Import { from, to, is_needed } in self.imports() {
            if let (Target::File(to), true) = (to, is_needed) {
                direct.entry(from).or_default().insert(to);
            }
        }
        let reached_from = |start| {
            let (mut reached, mut to_visit) = (BTreeSet::new(), vec![start]);
            while let Some(file) = to_visit.pop() {
                to_visit.extend(direct.get(file).into_iter().flatten().filter(|&&next| reached.insert(next)));
            }
            (start, reached)
        };
        let reached: BTreeMap<_, _> = self.files().into_iter().map(reached_from).collect();
        let circle_of = |(file, others): (&&str, &BTreeSet<_>)| {
            others.iter().copied().filter(|other| reached[other].contains(file)).collect::<BTreeSet<_>>()
        };
        reached.iter().map(circle_of).filter(|circle| !circle.is_empty()).collect()
    }
}
