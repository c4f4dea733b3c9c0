//! Splits text into numbers, words and signs.

use super::{MOST_BYTES, Problem};

/// How much of a token a message repeats.
const MOST_ECHOED: usize = 20;

#[derive(Clone, Copy)]
pub(super) struct Tokens<'a>(&'a str);

/// A number as it was written: `digits / 10^decimals`.
#[derive(Clone, Copy)]
pub(super) struct Number {
    pub(super) digits: u128,
    pub(super) decimals: u32,
}

/// With the invisible characters that editors and web pages add.
fn is_space(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{2060}')
}

fn starts_with_digit(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_digit())
}

pub(super) fn quoted(token: &str) -> String {
    let start: String = token.chars().take(MOST_ECHOED).collect();
    format!("\"{}{}\"", start.escape_debug(), if start.len() < token.len() { "…" } else { "" })
}

impl<'a> Tokens<'a> {
    pub(super) fn new(text: &'a str) -> Result<Self, Problem> {
        if text.len() > MOST_BYTES {
            return Err(Problem::new(format!(
                "the text is too long: {} bytes, over {MOST_BYTES}",
                text.len()
            )));
        }
        Ok(Self(text.trim_matches(is_space)))
    }

    /// All that is left.
    pub(super) fn rest(self) -> &'a str {
        self.0
    }

    fn take(&mut self, length: usize) -> &'a str {
        let (token, rest) = self.0.split_at(length);
        self.0 = rest.trim_start_matches(is_space);
        token
    }

    /// Takes `sign` if it is next.
    pub(super) fn sign(&mut self, sign: char) -> bool {
        self.0.starts_with(sign) && !self.take(sign.len_utf8()).is_empty()
    }

    pub(super) fn word(&mut self) -> Option<&'a str> {
        let length = self.0.find(|c: char| !c.is_alphabetic()).unwrap_or(self.0.len());
        (length > 0).then(|| self.take(length))
    }

    /// Takes the next word if it is one of `words`, in any case.
    pub(super) fn keyword(&mut self, words: &[&str]) -> bool {
        let mut after = *self;
        let is_next = after.word().is_some_and(|word| words.contains(&&*word.to_lowercase()));
        if is_next {
            *self = after;
        }
        is_next
    }

    /// `None` if no number is next. `what` names it in a message.
    pub(super) fn number(&mut self, what: &str) -> Result<Option<Number>, Problem> {
        if self.0.starts_with(['-', '−']) {
            return Err(Problem::new(format!("{what} cannot be negative")));
        }
        let text = self.0;
        let is_inside = |&(at, c): &(usize, char)| {
            let is_separator = matches!(c, '.') || (at > 0 && matches!(c, ',' | '_' | '\'' | '’'));
            c.is_ascii_digit() || (is_separator && starts_with_digit(&text[at + c.len_utf8()..]))
        };
        let length =
            text.char_indices().find(|next| !is_inside(next)).map_or(text.len(), |(at, _)| at);
        if length == 0 {
            return Ok(None);
        }
        let written = self.take(length);
        if written.contains([',', '\'', '’']) || written.matches('.').count() > 1 {
            let cause = format!(
                "{} could have thousands or a decimal, so leave separators out",
                quoted(written)
            );
            return Err(Problem::new(cause));
        }
        if starts_with_digit(self.0) {
            return Err(Problem::new(format!("{what} has a space in it")));
        }
        let digits = |text: &str| text.chars().filter(char::is_ascii_digit).collect::<String>();
        let decimals =
            written.split_once('.').map_or(0, |(_, fraction)| digits(fraction).len() as u32);
        match digits(written).parse() {
            Ok(digits) if 10_u128.checked_pow(decimals).is_some() => {
                Ok(Some(Number { digits, decimals }))
            }
            _ => Err(Problem::new(format!("{what} is too large, or has too many digits"))),
        }
    }

    pub(super) fn end(self) -> Result<(), Problem> {
        if self.0.is_empty() {
            Ok(())
        } else {
            Err(Problem::new(format!("unexpected {} at the end", quoted(self.0))))
        }
    }
}
