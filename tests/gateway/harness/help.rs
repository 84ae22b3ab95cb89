//! A program's commands and flags, as its own help lists them. So a test of them all covers a new one too.

use std::path::Path;
use std::process::Command;

use super::process::run;

/// The program itself, or one of its subcommands.
pub struct Usage {
    /// Such as `ctl merge`, one word each.
    pub words: Vec<String>,
    pub arguments: Vec<Argument>,
}

pub struct Argument {
    /// Its flags, the longest last. None for one that is known by its position.
    pub flags: Vec<String>,
    /// Such as `FILE`. Empty for a switch.
    pub placeholder: String,
    pub is_required: bool,
    /// The values that it takes, if it lists them.
    pub choices: Vec<String>,
    /// It is also a key of the configuration file.
    pub is_setting: bool,
}

/// Every command of this program, under each of its names.
pub fn usages(program: &Path) -> Vec<Usage> {
    let (mut usages, mut pending) = (Vec::new(), vec![Vec::new()]);
    while let Some(words) = pending.pop() {
        let help = run(Command::new(program).args(&words).arg("-h"));
        let (mut arguments, mut heading) = (Vec::new(), "");
        for line in help.lines() {
            let Some(entry) = line.strip_prefix("  ").map(str::trim_start) else {
                heading = line;
                continue;
            };
            let (names, about) = entry.split_once("  ").unwrap_or((entry, ""));
            if heading == "Commands:" && names != "help" {
                let aliases = [listed(about, "[alias: "), listed(about, "[aliases: ")].concat();
                pending.extend(
                    aliases.into_iter().chain([names.into()]).map(|name| [&words[..], &[name]].concat()),
                );
            } else if heading == "Arguments:" || entry.starts_with('-') {
                arguments.push(Argument::parse(names, about, heading));
            }
        }
        usages.push(Usage { words, arguments });
    }
    usages
}

impl Argument {
    fn parse(names: &str, about: &str, heading: &str) -> Self {
        let (flags, value) = names.split_at(names.find(['<', '[']).unwrap_or(names.len()));
        let flags: Vec<_> =
            flags.split([',', ' ']).filter(|flag| !flag.is_empty()).map(String::from).collect();
        let placeholder = value.trim_matches(['<', '>', '[', ']', '.']);
        let is_choice = placeholder.split('|').all(|word| word.chars().all(|c| c.is_ascii_lowercase()));
        let mut choices = listed(about, "[possible values: ");
        choices.extend(placeholder.split('|').filter(|word| is_choice && !word.is_empty()).map(String::from));
        Self {
            is_required: flags.is_empty() && value.starts_with('<'),
            is_setting: heading == "Settings:" && flags != ["--config"],
            placeholder: placeholder.into(),
            flags,
            choices,
        }
    }
}

/// The items between `start` and the next `]`.
fn listed(about: &str, start: &str) -> Vec<String> {
    let list = about.split_once(start).and_then(|(_, rest)| rest.split(']').next());
    list.into_iter().flat_map(|list| list.split(", ")).map(String::from).collect()
}
