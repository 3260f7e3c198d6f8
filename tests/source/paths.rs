//! Finds the paths that each file of the crate names.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// The segments of a path, such as `["engine", "track", "run"]`.
pub type Segments = Vec<String>;

/// For each module that is a file, the paths that it names. Those in this crate start with `crate`.
pub type Sources = BTreeMap<Segments, BTreeSet<Segments>>;

pub fn sources() -> Sources {
    let mut sources = Sources::new();
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    read_module(&root, &[], &mut sources);
    sources
}

/// Reads a module and those that it declares, apart from tests.
fn read_module(root: &Path, module: &[String], sources: &mut Sources) {
    let stem = root.join(module.join("/"));
    let files = [stem.join("lib.rs"), stem.join("mod.rs"), stem.with_extension("rs")];
    let text = fs::read_to_string(files.iter().find(|file| file.exists()).unwrap()).unwrap();
    let tokens = without_test_items(text.parse().unwrap());
    let children = declared_modules(&tokens);
    sources.insert(module.to_vec(), named_paths(&tokens, module, &children));
    for child in children {
        read_module(root, &[module, &[child]].concat(), sources);
    }
}

pub fn is(token: Option<&TokenTree>, text: &str) -> bool {
    token.is_some_and(|token| !matches!(token, TokenTree::Group(_)) && token.to_string() == text)
}

fn braces(token: Option<&TokenTree>) -> Option<Vec<TokenTree>> {
    match token? {
        TokenTree::Group(group) if group.delimiter() == Delimiter::Brace => {
            Some(group.stream().into_iter().collect())
        }
        _ => None,
    }
}

fn without_test_items(tokens: TokenStream) -> Vec<TokenTree> {
    let mut kept = Vec::new();
    let mut is_in_test_item = false;
    for token in tokens {
        if is_in_test_item {
            is_in_test_item = !is(Some(&token), ";") && braces(Some(&token)).is_none();
        } else if is(kept.last(), "#") && token.to_string().replace(' ', "") == "[cfg(test)]" {
            is_in_test_item = true;
        } else {
            kept.push(token);
        }
    }
    kept
}

fn declared_modules(tokens: &[TokenTree]) -> Vec<String> {
    let declarations = tokens.windows(3).filter(|three| is(three.first(), "mod") && is(three.last(), ";"));
    declarations.map(|three| three[1].to_string()).collect()
}

fn named_paths(tokens: &[TokenTree], module: &[String], children: &[String]) -> BTreeSet<Segments> {
    let mut paths = BTreeSet::new();
    for (index, token) in tokens.iter().enumerate() {
        let continues_a_path = index >= 2 && is_separator(&tokens[index - 2..]);
        match token {
            TokenTree::Group(group) if !continues_a_path => {
                let inner: Vec<_> = group.stream().into_iter().collect();
                paths.extend(named_paths(&inner, module, children));
            }
            TokenTree::Ident(_) if !continues_a_path && is_separator(&tokens[index + 1..]) => {
                paths.extend(
                    expand(&tokens[index..]).into_iter().map(|path| absolute(path, module, children)),
                );
            }
            _ => {}
        }
    }
    paths
}

fn is_separator(tokens: &[TokenTree]) -> bool {
    is(tokens.first(), ":") && is(tokens.get(1), ":")
}

/// The paths that start at the first token: `a::{b, c::d}` is `a::b` and `a::c::d`.
fn expand(tokens: &[TokenTree]) -> Vec<Segments> {
    if let Some(list) = braces(tokens.first()) {
        return list
            .split(|token| is(Some(token), ","))
            .filter(|item| !item.is_empty())
            .flat_map(expand)
            .collect();
    }
    let Some(TokenTree::Ident(name)) = tokens.first() else { return vec![Vec::new()] };
    let tails = if is_separator(&tokens[1..]) { expand(&tokens[3..]) } else { vec![Vec::new()] };
    tails.into_iter().map(|tail| [vec![name.to_string()], tail].concat()).collect()
}

fn absolute(path: Segments, module: &[String], children: &[String]) -> Segments {
    let levels_up = path.iter().take_while(|segment| *segment == "super").count();
    let rest = match &*path[0] {
        "super" => &path[levels_up..],
        "self" => &path[1..],
        _ if children.contains(&path[0]) => &path[..],
        _ => return path,
    };
    [&["crate".to_owned()], &module[..module.len() - levels_up], rest].concat()
}

#[test]
fn every_way_of_writing_a_path_is_seen() {
    let text = "use super::{a::{self, B}, c}; mod child; fn f() { child::g(); m!(crate::d::E); }
        #[cfg(test)] mod tests { use crate::hidden; }";
    let tokens = without_test_items(text.parse().unwrap());
    let module = ["outer".to_owned(), "inner".to_owned()];
    let paths = named_paths(&tokens, &module, &declared_modules(&tokens));
    let paths: Vec<_> = paths.iter().map(|path| path.join("::")).collect();
    let expected = [
        "crate::d::E",
        "crate::outer::a::B",
        "crate::outer::a::self",
        "crate::outer::c",
        "crate::outer::inner::child::g",
    ];
    assert_eq!(paths, expected);
}
