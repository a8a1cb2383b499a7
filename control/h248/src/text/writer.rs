//! Writes items, and keeps track of the commas. Long tokens get a line each, and short ones no space.

use std::fmt::{Display, Write};

use super::{Form, Token};

#[derive(Debug)]
pub struct Writer {
    text: String,
    form: Form,
    depth: usize,
    /// An item has been written since the last opening brace.
    follows: bool,
}

/// A place to go back to.
#[derive(Clone, Copy, Debug)]
pub struct Mark {
    len: usize,
    depth: usize,
    follows: bool,
}

impl Writer {
    pub fn new(form: Form) -> Self {
        Self {
            text: String::with_capacity(768),
            form,
            depth: 0,
            follows: false,
        }
    }

    pub fn form(&self) -> Form {
        self.form
    }

    pub fn size(&self) -> usize {
        self.text.len()
    }

    pub fn mark(&self) -> Mark {
        Mark {
            len: self.text.len(),
            depth: self.depth,
            follows: self.follows,
        }
    }

    pub fn rewind(&mut self, mark: Mark) {
        self.text.truncate(mark.len);
        (self.depth, self.follows) = (mark.depth, mark.follows);
    }

    /// Closes what is open.
    pub fn finish(mut self) -> String {
        while self.depth > 0 {
            self.close();
        }
        self.text
    }

    fn new_line(&mut self) {
        if self.form == Form::Long && !self.text.is_empty() {
            self.text.push('\n');
            self.text.extend(std::iter::repeat_n(' ', self.depth));
        }
    }

    fn either(&mut self, long: &str, short: char) -> &mut Self {
        match self.form {
            Form::Long => self.text.push_str(long),
            Form::Short => self.text.push(short),
        }
        self
    }

    /// Starts an item.
    pub fn name(&mut self, name: &str) -> &mut Self {
        if std::mem::replace(&mut self.follows, true) {
            self.text.push(',');
        }
        self.new_line();
        self.more(name)
    }

    pub fn token(&mut self, token: Token) -> &mut Self {
        self.name(token.text(self.form))
    }

    /// A descriptor with nothing in it. Wireshark knows one only by its long token and a space.
    pub fn empty(&mut self, token: Token) {
        self.name(token.text(Form::Long)).more(" ");
    }

    /// `text` holds no quote.
    pub fn string(&mut self, text: &str) -> &mut Self {
        self.name("\"").more(text).more("\"")
    }

    pub fn value(&mut self, value: &str) -> &mut Self {
        self.either(" = ", '=').more(value)
    }

    pub fn keyword(&mut self, token: Token) -> &mut Self {
        self.value(token.text(self.form))
    }

    pub fn number(&mut self, number: impl itoa::Integer) -> &mut Self {
        self.value("").digits(number)
    }

    /// Goes on with the name or value.
    pub fn more(&mut self, text: &str) -> &mut Self {
        self.text.push_str(text);
        self
    }

    pub fn digits(&mut self, number: impl itoa::Integer) -> &mut Self {
        self.more(itoa::Buffer::new().format(number))
    }

    pub fn show(&mut self, value: impl Display) -> &mut Self {
        write!(self.text, "{value}").expect("a string takes all");
        self
    }

    pub fn open(&mut self) -> &mut Self {
        self.depth += 1;
        self.follows = false;
        self.either(" {", '{')
    }

    pub fn close(&mut self) -> &mut Self {
        self.depth -= 1;
        if std::mem::replace(&mut self.follows, true) {
            self.new_line();
        }
        self.more("}")
    }

    /// Closes a brace that the grammar does not allow to be empty; if it is, it is taken back.
    pub fn close_or_omit(&mut self) -> &mut Self {
        if self.follows {
            return self.close();
        }
        self.text
            .truncate(self.text.trim_end_matches('{').trim_end().len());
        self.depth -= 1;
        self.follows = true;
        self
    }

    /// A Local or Remote descriptor, whose `lines` are written by [`Self::more`].
    pub fn octets(&mut self, token: Token, lines: impl FnOnce(&mut Self)) -> &mut Self {
        self.token(token).either(" {", '{');
        lines(self);
        self.more("}")
    }
}
