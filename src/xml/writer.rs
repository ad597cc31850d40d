//! Writes a document in which outside text stays text.

use std::fmt::{Display, Write};

use super::text::is_legal;

/// Attributes by name; one whose value is `None` is left out.
pub type Attributes<'a> = &'a [(&'static str, Option<&'a str>)];

/// Names are `'static`, so only the program can supply one. Every value is escaped.
pub struct Writer {
    out: String,
}

impl Writer {
    pub fn new() -> Self {
        let mut out = String::with_capacity(1024);
        out.push_str("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");
        Self { out }
    }

    /// For a part of a document, which has no declaration.
    pub fn fragment() -> Self {
        Self { out: String::new() }
    }

    pub fn element(&mut self, name: &'static str, content: impl FnOnce(&mut Self)) {
        self.element_with(name, &[], content);
    }

    pub fn element_with(
        &mut self,
        name: &'static str,
        attributes: Attributes,
        content: impl FnOnce(&mut Self),
    ) {
        self.start(name, attributes);
        self.out.push('>');
        content(self);
        self.out.extend(["</", name, ">"]);
    }

    pub fn empty(&mut self, name: &'static str, attributes: Attributes) {
        self.start(name, attributes);
        self.out.push_str("/>");
    }

    pub fn leaf(&mut self, name: &'static str, text: impl Display) {
        self.leaf_with(name, &[], text);
    }

    pub fn leaf_with(&mut self, name: &'static str, attributes: Attributes, text: impl Display) {
        self.element_with(name, attributes, |writer| writer.escaped(text));
    }

    pub fn optional(&mut self, name: &'static str, text: Option<impl Display>) {
        if let Some(text) = text {
            self.leaf(name, text);
        }
    }

    pub fn finish(mut self) -> String {
        self.out.push('\n');
        self.out
    }

    fn start(&mut self, name: &'static str, attributes: Attributes) {
        self.out.extend(["<", name]);
        for (key, value) in attributes {
            if let Some(value) = value {
                self.out.extend([" ", key, "=\""]);
                self.escaped(value);
                self.out.push('"');
            }
        }
    }

    fn escaped(&mut self, text: impl Display) {
        // Appending to a String cannot fail.
        let _ = write!(Escaping(&mut self.out), "{text}");
    }
}

struct Escaping<'a>(&'a mut String);

impl Write for Escaping<'_> {
    fn write_str(&mut self, text: &str) -> std::fmt::Result {
        if text.bytes().all(|byte| (b' '..=b'~').contains(&byte) && !b"&<>\"".contains(&byte)) {
            return self.0.write_str(text);
        }
        for c in text.chars() {
            match c {
                '&' => self.0.push_str("&amp;"),
                '<' => self.0.push_str("&lt;"),
                '>' => self.0.push_str("&gt;"),
                '"' => self.0.push_str("&quot;"),
                '\r' => self.0.push_str("&#13;"),
                c if is_legal(c) => self.0.push(c),
                _ => self.0.push(char::REPLACEMENT_CHARACTER),
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::xml::parse;

    #[test]
    fn outside_text_reads_back_as_text() {
        let hostile = "\"/><b>&amp;]]>\u{1}";
        let mut writer = Writer::new();
        writer.leaf_with("a", &[("x", Some(hostile)), ("y", None)], hostile);
        let root = parse(&writer.finish()).unwrap();
        let expected = hostile.replace('\u{1}', "\u{fffd}");
        assert_eq!(root.text(), expected);
        assert_eq!(root.attributes, [("x".into(), expected.into())]);
    }
}
