//! Reads a message in one pass, without recursion, into a list that is used again for the next.
//!
//! Beyond annex B it takes `/* */` comments and missing or spare commas, as TS 183 048 has them.

use super::item::{Node, Span};
use super::{Form, Items, Token};
use crate::limits::{MAX_DEPTH, MAX_MESSAGE};

#[derive(Debug, Default)]
pub struct Tree {
    nodes: Vec<Node>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header<'a> {
    pub version: u8,
    pub form: Form,
    pub mid: &'a str,
}

#[derive(Debug)]
pub struct Message<'a> {
    pub header: Header<'a>,
    /// The transactions that are whole.
    pub items: Items<'a>,
    /// What kept the rest from being read.
    pub error: Option<SyntaxError>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SyntaxError {
    /// Names the line, and what stands there.
    pub text: String,
    /// How many braces were open.
    pub depth: usize,
    /// The kind and the id of the transaction that it lies in.
    pub within: Option<(Token, Option<u32>)>,
}

impl Tree {
    pub fn parse<'a>(&'a mut self, text: &'a str) -> Result<Message<'a>, SyntaxError> {
        let mut scanner = Scanner { text, at: 0 };
        let header = scanner
            .header()
            .map_err(|expected| scanner.error(expected))?;
        let (items, error) = self.read(scanner);
        Ok(Message {
            header,
            items,
            error,
        })
    }

    /// The items of a text that has no header, as far as they are whole.
    pub fn items<'a>(&'a mut self, text: &'a str) -> Items<'a> {
        self.read(Scanner { text, at: 0 }).0
    }

    fn read<'a>(&'a mut self, mut scanner: Scanner<'a>) -> (Items<'a>, Option<SyntaxError>) {
        self.nodes.clear();
        let mut open = Open {
            places: [0; MAX_DEPTH],
            depth: 0,
            whole: 0,
        };
        let error = scanner
            .items(&mut self.nodes, &mut open)
            .err()
            .map(|expected| {
                let broken = self.nodes.get(open.whole);
                let id = |node: &Node| scanner.slice(node.value).parse().ok();
                SyntaxError {
                    depth: open.depth,
                    within: broken.and_then(|node| Some((node.token?, id(node)))),
                    ..scanner.error(expected)
                }
            });
        (
            Items {
                text: scanner.text,
                nodes: &self.nodes[..open.whole],
            },
            error,
        )
    }
}

struct Open {
    /// Of the nodes whose braces are open.
    places: [usize; MAX_DEPTH],
    depth: usize,
    /// How many nodes belong to finished transactions.
    whole: usize,
}

/// SafeChar of annex B, and the colon of time stamps and ports.
static IS_WORD: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte = b'!';
    while byte <= b'~' {
        table[byte as usize] = !matches!(
            byte,
            b'"' | b'#' | b',' | b';' | b'<' | b'=' | b'>' | b'[' | b']' | b'{' | b'}'
        );
        byte += 1;
    }
    table
};

/// It stops only at ASCII bytes, so every span is valid text.
struct Scanner<'a> {
    text: &'a str,
    at: usize,
}

/// The error is what was expected.
type Scan<T> = Result<T, &'static str>;

impl<'a> Scanner<'a> {
    fn rest(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.at..]
    }

    fn peek(&self) -> Option<u8> {
        self.text.as_bytes().get(self.at).copied()
    }

    fn since(&self, start: usize) -> Span {
        Span {
            start: start as u32,
            end: self.at as u32,
        }
    }

    fn slice(&self, span: Span) -> &'a str {
        &self.text[span.start as usize..span.end as usize]
    }

    fn take_while(&mut self, holds: impl Fn(u8) -> bool) -> Span {
        let (start, rest) = (self.at, self.rest());
        self.at += rest
            .iter()
            .position(|&byte| !holds(byte))
            .unwrap_or(rest.len());
        self.since(start)
    }

    fn word(&mut self) -> Span {
        self.take_while(|byte| IS_WORD[usize::from(byte)])
    }

    /// Passes spaces and comments, and gives the byte after them.
    #[inline]
    fn skip(&mut self) -> Option<u8> {
        loop {
            match self.peek()? {
                b' ' | b'\t' | b'\r' | b'\n' => self.at += 1,
                b';' => drop(self.take_while(|byte| byte != b'\n' && byte != b'\r')),
                b'/' if self.rest().starts_with(b"/*") => {
                    let inner = &self.text[self.at + 2..];
                    self.at += 2 + inner.find("*/").map_or(inner.len(), |end| end + 2);
                }
                byte => return Some(byte),
            }
        }
    }

    /// From an opening byte to `close`, giving what lies between.
    fn enclosed(&mut self, close: char, expected: &'static str) -> Scan<Span> {
        let start = self.at + 1;
        let end = start + self.text[start..].find(close).ok_or(expected)?;
        self.at = end + 1;
        Ok(Span {
            start: start as u32,
            end: end as u32,
        })
    }

    fn header(&mut self) -> Scan<Header<'a>> {
        const START: &str = "MEGACO/ and a version";
        if self.text.len() > MAX_MESSAGE {
            return Err("at most 65507 bytes");
        }
        self.skip();
        let start = self.at;
        let word = self.word();
        let first = self
            .slice(word)
            .split_once('/')
            .and_then(|(name, version)| {
                let form = match name {
                    "!" => Form::Short,
                    _ => name.eq_ignore_ascii_case("MEGACO").then_some(Form::Long)?,
                };
                Some((form, version.parse().ok()?))
            });
        let Some((form, version)) = first else {
            self.at = start;
            return Err(START);
        };
        self.skip();
        let mid = self.value().map_err(|_| "the sender's address or name")?;
        let mid = self.slice(mid);
        if mid.eq_ignore_ascii_case("MTP") && self.skip() == Some(b'{') {
            self.enclosed('}', "a closing brace")?;
        }
        Ok(Header { version, form, mid })
    }

    fn value(&mut self) -> Scan<Span> {
        let start = self.at;
        match self.peek() {
            Some(b'"') => return self.enclosed('"', "a closing quote"),
            Some(b'[') => drop(self.enclosed(']', "a closing bracket")?),
            Some(b'<') => drop(self.enclosed('>', "a closing angle bracket")?),
            _ => {}
        }
        let is_address = self.at > start;
        let tail = self.word();
        if is_address && self.slice(tail) == ":" {
            self.take_while(|byte| byte == b' ');
            self.word();
        }
        if self.at == start {
            Err("a value")
        } else {
            Ok(self.since(start))
        }
    }

    /// Up to the first closing brace that is not escaped.
    fn octets(&mut self) -> Scan<Span> {
        let mut span = self.enclosed('}', "a closing brace")?;
        while self.slice(span).ends_with('\\') {
            self.at -= 1;
            span.end = self.enclosed('}', "a closing brace")?.end;
        }
        Ok(span)
    }

    fn items(&mut self, nodes: &mut Vec<Node>, open: &mut Open) -> Scan<()> {
        loop {
            match self.skip() {
                None if open.depth == 0 => return Ok(()),
                None => return Err("a closing brace"),
                Some(b',') => self.at += 1,
                Some(b'}') => {
                    open.depth = open.depth.checked_sub(1).ok_or("a transaction")?;
                    self.at += 1;
                    let (place, count) = (open.places[open.depth], nodes.len());
                    nodes[place].descendants = (count - place - 1) as u32;
                    nodes[place].end = self.at as u32;
                }
                Some(first) => {
                    let place = nodes.len();
                    nodes.push(Node::default());
                    if self.item(first, &mut nodes[place])? {
                        let free = open.places.get_mut(open.depth);
                        *free.ok_or("braces nested at most 16 deep")? = place;
                        open.depth += 1;
                        self.at += 1;
                    } else if open.depth == 0 {
                        return Err("an opening brace");
                    }
                }
            }
            if open.depth == 0 {
                open.whole = nodes.len();
            }
        }
    }

    /// Reads up to an item's opening brace. `false` if it has none.
    fn item(&mut self, first: u8, node: &mut Node) -> Scan<bool> {
        if first == b'"' {
            node.name = self.enclosed('"', "a closing quote")?;
        } else {
            node.name = self.word();
            if node.name.start == node.name.end {
                return Err("a name");
            }
            node.token = Token::of(self.slice(node.name));
        }
        node.end = self.at as u32;
        let mut next = self.skip();
        if let Some(relation @ (b'=' | b'<' | b'>' | b'#')) = next {
            let start = self.at;
            self.at += 1;
            if self.skip() != Some(b'{') {
                node.value = self.value()?;
                node.end = self.at as u32;
            }
            // No property of ours takes an inequality, and this way none mistakes it for a value.
            if relation != b'=' {
                node.value = self.since(start);
            }
            next = self.skip();
        }
        if next != Some(b'{') {
            return Ok(false);
        }
        if matches!(
            node.token,
            Some(Token::Local | Token::Remote | Token::DigitMap)
        ) {
            node.value = self.octets()?;
            node.end = self.at as u32;
            return Ok(false);
        }
        Ok(true)
    }

    fn error(&self, expected: &str) -> SyntaxError {
        let (before, after) = self.text.split_at(self.at);
        let line = before.matches('\n').count() + 1;
        let found: String = after
            .chars()
            .take_while(|&c| c != '\n' && c != '\r')
            .take(24)
            .collect();
        let text = match after {
            "" => format!("line {line}: expected {expected}, found the end of the message"),
            _ => format!("line {line}: expected {expected}, found '{found}'"),
        };
        SyntaxError {
            text,
            depth: 0,
            within: None,
        }
    }
}
