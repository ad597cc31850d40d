//! Splits a cell table's text into fields.

use csv_core::{ReadRecordResult, ReaderBuilder, Terminator};

/// Splits one record at a time, so that a stray quote cannot swallow the rest of the file.
pub struct Splitter {
    reader: csv_core::Reader,
    pub delimiter: u8,
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Splitter {
    pub fn new(delimiter: u8) -> Self {
        let reader =
            ReaderBuilder::new().delimiter(delimiter).terminator(Terminator::Any(0)).build();
        Self { reader, delimiter, bytes: Vec::new(), ends: Vec::new() }
    }

    pub fn split<'a>(&'a mut self, record: &'a str) -> Vec<&'a str> {
        if !record.contains('"') {
            return record.split(char::from(self.delimiter)).collect();
        }
        self.reader.reset();
        self.bytes.resize(record.len() + 1, 0);
        self.ends.resize(record.len() + 2, 0);
        let (result, _, written, mut count) =
            self.reader.read_record(record.as_bytes(), &mut self.bytes, &mut self.ends);
        if result == ReadRecordResult::InputEmpty {
            count +=
                self.reader.read_record(&[], &mut self.bytes[written..], &mut self.ends[count..]).3;
        }
        let mut start = 0;
        let field = |end: &usize| {
            str::from_utf8(&self.bytes[std::mem::replace(&mut start, *end)..*end])
                .unwrap_or_default()
        };
        self.ends[..count].iter().map(field).collect()
    }

    /// Whether a line ends inside a quoted value.
    pub fn is_open(&self, line: &str) -> bool {
        let opens = |(at, _): (usize, _)| at == 0 || line.as_bytes()[at - 1] == self.delimiter;
        line.matches('"').count() % 2 == 1 && line.match_indices('"').any(opens)
    }

    /// How many of the `following` lines belong to a quoted value that is open. They do only if they
    /// close the quote, and are no rows of that many `columns` themselves.
    pub fn continuation(&self, following: &[&str], columns: usize) -> Option<usize> {
        let delimiter = char::from(self.delimiter);
        let last = following.iter().position(|line| line.contains('"'))?;
        let unquoted = following[..=last].iter().map(|line| line.split('"').next().unwrap_or(line));
        let opens_its_own = unquoted.clone().next_back()?.ends_with(delimiter);
        let has_row =
            unquoted.into_iter().any(|text| 2 * text.matches(delimiter).count() > columns);
        (!opens_its_own && !has_row).then_some(last + 1)
    }
}
