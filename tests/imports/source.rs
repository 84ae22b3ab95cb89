//! Reading just enough of a Rust file to know what it names and what it defines.

use std::collections::BTreeSet;

/// The segments of `a::b::c`.
pub type Path = Vec<String>;

#[derive(Default)]
pub struct Module {
    pub uses: Vec<Use>,
    /// Paths of two or more segments, outside `use`.
    pub paths: Vec<Path>,
    pub items: BTreeSet<String>,
    /// The names that its code mentions on their own.
    pub words: BTreeSet<String>,
    /// Those written in this file, as `mod name { … }`.
    pub inline_modules: Vec<(String, Module)>,
}

pub struct Use {
    pub path: Path,
    /// What it is called here; `*` for a glob.
    pub name: String,
    pub is_public: bool,
}

impl Module {
    pub fn parse(text: &str) -> Self {
        Self::of_tokens(&tokens(text))
    }

    fn of_tokens<'a>(mut rest: &'a [&'a str]) -> Self {
        let (mut module, mut is_public) = (Self::default(), false);
        while let [first, after_first @ ..] = rest {
            rest = match rest {
                ["pub", "(", _, ")", after @ ..] | ["pub", after @ ..] => after,
                ["mod", _, ";", after @ ..] => after,
                ["mod", name, "{", body @ ..] => {
                    let (body, after) = body.split_at(closing_brace(body));
                    module.inline_modules.push((name.to_string(), Self::of_tokens(body)));
                    after
                }
                ["use", tree @ ..] if tree.first() != Some(&"<") => {
                    module.add_uses(Path::new(), tree, is_public)
                }
                ["const" | "enum" | "fn" | "static" | "struct" | "trait" | "type", name, ..] => {
                    module.items.insert(name.to_string());
                    after_first
                }
                [name, "::", ..] if is_name(name) => {
                    let segments = rest.chunks(2).take_while(|pair| is_name(pair[0]));
                    let len = 1 + segments.take_while(|pair| pair.last() == Some(&"::")).count();
                    let path: Path = rest.iter().step_by(2).take(len).map(ToString::to_string).collect();
                    module.paths.push(path.into_iter().filter(|segment| is_name(segment)).collect());
                    &rest[2 * (len - 1)..]
                }
                _ => {
                    module.words.insert(first.to_string());
                    after_first
                }
            };
            is_public = *first == "pub";
        }
        module
    }

    /// Takes one tree of a `use`, and returns the tokens after it.
    fn add_uses<'a>(&mut self, mut path: Path, tokens: &'a [&'a str], is_public: bool) -> &'a [&'a str] {
        match tokens {
            ["::", rest @ ..] => self.add_uses(path, rest, is_public),
            [segment, "::", rest @ ..] => {
                path.push(segment.to_string());
                self.add_uses(path, rest, is_public)
            }
            ["{", list @ ..] => {
                let mut rest = list;
                loop {
                    rest = match rest {
                        ["}", after @ ..] => return after,
                        [",", after @ ..] => after,
                        _ => self.add_uses(path.clone(), rest, is_public),
                    };
                }
            }
            [last, rest @ ..] => {
                path.extend((!matches!(*last, "self" | "*")).then(|| last.to_string()));
                let (name, rest) = match rest {
                    ["as", alias, rest @ ..] => (alias.to_string(), rest),
                    _ if *last == "self" => (path[path.len() - 1].clone(), rest),
                    _ => (last.to_string(), rest),
                };
                self.uses.push(Use { path, name, is_public });
                rest
            }
            [] => panic!("a `use` is cut short"),
        }
    }
}

fn is_name(token: &str) -> bool {
    token.starts_with(is_in_word)
}

fn is_in_word(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

fn closing_brace(tokens: &[&str]) -> usize {
    let mut depth = 1;
    let closes = |token: &&str| {
        depth += i32::from(*token == "{") - i32::from(*token == "}");
        depth == 0
    };
    tokens.iter().position(closes).expect("braces come in pairs")
}

/// Words, `::` and single marks, without comments, strings or characters.
fn tokens(mut text: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    while let Some(first) = text.chars().next() {
        let skipped = comment_or_literal(text);
        let len = skipped.unwrap_or_else(|| match first {
            _ if is_in_word(first) => text.find(|next| !is_in_word(next)).unwrap_or(text.len()),
            _ if text.starts_with("::") => 2,
            _ => first.len_utf8(),
        });
        tokens.extend((skipped.is_none() && !first.is_whitespace()).then(|| &text[..len]));
        text = &text[len..];
    }
    tokens
}

/// The length of the one that `text` begins with, if any.
fn comment_or_literal(text: &str) -> Option<usize> {
    let through =
        |start: usize, end: &str| text[start..].find(end).map_or(text.len(), |at| start + at + end.len());
    match text.as_bytes() {
        [b'/', b'/', ..] => Some(through(2, "\n")),
        [b'/', b'*', ..] => Some(through(2, "*/")),
        [b'r', b'#' | b'"', ..] | [b'b' | b'c', b'r', b'#' | b'"', ..] => {
            let hashes = text[..text.find('"')?].trim_start_matches(['b', 'c', 'r']);
            let is_string = hashes.bytes().all(|byte| byte == b'#');
            is_string.then(|| through(through(0, "\""), &format!("\"{hashes}")))
        }
        [b'"', rest @ ..] => {
            let mut is_escaped = false;
            let ends = |&byte: &u8| {
                !std::mem::replace(&mut is_escaped, false) && {
                    is_escaped = byte == b'\\';
                    byte == b'"'
                }
            };
            rest.iter().position(ends).map(|at| at + 2)
        }
        [b'\'', b'\\', ..] => Some(through(3, "'")),
        // Without a closing mark after one character, it is a lifetime.
        [b'\'', ..] => text.char_indices().nth(2).filter(|&(_, mark)| mark == '\'').map(|(at, _)| at + 1),
        _ => None,
    }
}
