//! A view of one item of a parsed message.

use std::str::FromStr;

use super::Token;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Span {
    pub start: u32,
    pub end: u32,
}

/// Its descendants follow it in the list of nodes.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Node {
    pub name: Span,
    pub value: Span,
    pub end: u32,
    pub descendants: u32,
    pub token: Option<Token>,
}

#[derive(Clone, Copy, Debug)]
pub struct Item<'a> {
    text: &'a str,
    node: &'a Node,
    descendants: &'a [Node],
}

/// Siblings.
#[derive(Clone, Copy, Debug)]
pub struct Items<'a> {
    pub(super) text: &'a str,
    pub(super) nodes: &'a [Node],
}

impl<'a> Iterator for Items<'a> {
    type Item = Item<'a>;

    fn next(&mut self) -> Option<Item<'a>> {
        let (node, rest) = self.nodes.split_first()?;
        let (descendants, rest) = rest.split_at(node.descendants as usize);
        self.nodes = rest;
        Some(Item {
            text: self.text,
            node,
            descendants,
        })
    }
}

impl<'a> Item<'a> {
    fn at(self, span: Span) -> &'a str {
        &self.text[span.start as usize..span.end as usize]
    }

    pub fn name(self) -> &'a str {
        self.at(self.node.name)
    }

    /// Without quotes, and empty if there is none. For Local and Remote, what the braces hold.
    pub fn value(self) -> &'a str {
        self.at(self.node.value)
    }

    /// The whole item, as it was written.
    pub fn source(self) -> &'a str {
        self.at(Span {
            start: self.node.name.start,
            end: self.node.end,
        })
    }

    pub fn token(self) -> Option<Token> {
        self.node.token
    }

    pub fn is(self, token: Token) -> bool {
        self.node.token == Some(token)
    }

    pub fn is_named(self, name: &str) -> bool {
        self.name().eq_ignore_ascii_case(name)
    }

    /// The name in lower case, for a `match`. Empty if it is longer than any that we know.
    pub fn key(self, buffer: &mut [u8; 32]) -> &[u8] {
        let name = self.name().as_bytes();
        let Some(key) = buffer.get_mut(..name.len()) else {
            return &[];
        };
        key.copy_from_slice(name);
        key.make_ascii_lowercase();
        key
    }

    pub fn number<T: FromStr>(self) -> Option<T> {
        self.value().parse().ok()
    }

    /// The members of a value such as `[a, "b"]`, or else the value alone.
    pub fn list(self) -> impl Iterator<Item = &'a str> {
        let members = self.value().trim_matches(['[', ']']).split(',');
        members.map(|member| member.trim().trim_matches('"'))
    }

    pub fn children(self) -> Items<'a> {
        Items {
            text: self.text,
            nodes: self.descendants,
        }
    }

    pub fn child(self, token: Token) -> Option<Self> {
        self.children().find(|child| child.is(token))
    }

    /// Itself and all that it holds, in the order of the text.
    pub fn walk(self) -> impl Iterator<Item = Self> {
        let (text, all) = (self.text, self.descendants);
        let below = (0..all.len()).filter_map(move |at| {
            Items {
                text,
                nodes: &all[at..],
            }
            .next()
        });
        std::iter::once(self).chain(below)
    }
}
