//! Forms that make code shorter and harder to read.

use std::fs;
use std::path::{Path, PathBuf};

use proc_macro2::{Delimiter, TokenStream, TokenTree};

use crate::paths::is;

fn rust_files(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.extend(rust_files(&path));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    files
}

fn in_parentheses(token: Option<&TokenTree>) -> Vec<TokenTree> {
    match token {
        Some(TokenTree::Group(group)) if group.delimiter() == Delimiter::Parenthesis => {
            group.stream().into_iter().collect()
        }
        _ => Vec::new(),
    }
}

fn is_tuple(token: Option<&TokenTree>) -> bool {
    in_parentheses(token).iter().any(|inner| is(Some(inner), ","))
}

/// What to write instead, if the tokens start with one of the forms.
fn advice(tokens: &[TokenTree]) -> Option<&'static str> {
    let at = |index: usize| tokens.get(index);
    if is(at(0), "let") && is_tuple(at(1)) && is(at(2), "=") && is_tuple(at(3)) && is(at(4), ";") {
        return Some("give each value a `let` of its own");
    }
    let closure = in_parentheses(at(1));
    if is(at(0), "filter") && is(closure.get(1), "_") && is(closure.get(2), "|") {
        return Some("write `if`, and not a filter that ignores its item");
    }
    None
}

fn faults(tokens: TokenStream) -> Vec<String> {
    let tokens: Vec<_> = tokens.into_iter().collect();
    let mut found = Vec::new();
    for (index, token) in tokens.iter().enumerate() {
        if let Some(advice) = advice(&tokens[index..]) {
            found.push(format!("{token} {}: {advice}", tokens[index + 1]));
        }
        if let TokenTree::Group(group) = token {
            found.extend(faults(group.stream()));
        }
    }
    found
}

#[test]
fn a_let_has_one_value_and_a_condition_is_an_if() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut found = Vec::new();
    for file in ["src", "tests", "benches"].iter().flat_map(|folder| rust_files(&root.join(folder))) {
        for fault in faults(fs::read_to_string(&file).unwrap().parse().unwrap()) {
            found.push(format!("{}: {fault}", file.strip_prefix(root).unwrap().display()));
        }
    }
    assert!(found.is_empty(), "{found:#?}");
}

#[test]
fn the_forms_are_told_from_plain_code() {
    let count = |text: &str| faults(text.parse().unwrap()).len();
    assert_eq!(count("fn f() { let (a, b) = (x, y); z.filter(|_| flag) }"), 2);
    assert_eq!(count("fn f() { let (a, b) = g(x, y); z.filter(|(_, n)| n > 0) }"), 0);
}
