//! Compresses the record's texts one by one, so that each can still be read and erased alone.
//!
//! A text of a few hundred bytes has little to repeat, but is much like every other. So it is compressed
//! against a dictionary of typical ones. Digests are always of the text itself.

use std::cell::RefCell;

use serde::de::DeserializeOwned;
use sqlx::{Row, postgres::PgRow};
use zstd::bulk::{Compressor, Decompressor};

/// Typical texts, after the entropy tables that `ZDICT_finalizeDictionary` made for the demo's and the
/// benchmark's. What is stored cannot be read without it, so it never changes. A better one gets the
/// next number.
const DICTIONARY: &[u8] = include_bytes!("dictionary-1.bin");
/// A packed value is this byte and then a Zstandard frame. No JSON begins with it.
const NUMBER: u8 = 1;
const LEVEL: i32 = 3;
/// Longer texts are left to PostgreSQL's own compression.
const LONGEST: usize = 64 << 10;
/// Between a request and its response. UTF-8 has no such byte.
const SEPARATOR: u8 = 0xFF;
/// Stands for a damaged value, and fails its digest.
const DAMAGED: &str = "(unreadable)";

thread_local! {
    static PACKER: RefCell<Option<Compressor<'static>>> = RefCell::new(packer().ok());
    static UNPACKER: RefCell<Option<Decompressor<'static>>> = RefCell::new(Decompressor::with_dictionary(DICTIONARY).ok());
}

fn packer() -> std::io::Result<Compressor<'static>> {
    let mut packer = Compressor::with_dictionary(LEVEL, DICTIONARY)?;
    // `NUMBER` names the dictionary in fewer bytes.
    packer.include_dictid(false).map(|()| packer)
}

/// `None` if the text is better stored as it is.
pub fn pack(text: &[u8]) -> Option<Vec<u8>> {
    let text = Some(text).filter(|text| text.len() <= LONGEST)?;
    let frame = PACKER.with_borrow_mut(|packer| packer.as_mut()?.compress(text).ok())?;
    (frame.len() + 1 < text.len()).then(|| [&[NUMBER], &frame[..]].concat())
}

pub fn pack_messages(request: &str, response: &str) -> Option<Vec<u8>> {
    pack(&[request.as_bytes(), &[SEPARATOR], response.as_bytes()].concat())
}

fn unpack(packed: &[u8]) -> Option<Vec<u8>> {
    let frame = packed.strip_prefix(&[NUMBER])?;
    let length = usize::try_from(zstd::zstd_safe::get_frame_content_size(frame).ok()??).ok()?;
    UNPACKER
        .with_borrow_mut(|unpacker| unpacker.as_mut()?.decompress(frame, length.min(LONGEST)).ok())
}

/// What the SQL function `packed_or` gives.
#[derive(sqlx::Type)]
#[sqlx(transparent)]
pub struct Json(Vec<u8>);

impl Json {
    pub fn text(self) -> String {
        let bytes = if self.0.first() == Some(&NUMBER) { unpack(&self.0) } else { Some(self.0) };
        bytes.and_then(|bytes| String::from_utf8(bytes).ok()).unwrap_or_else(|| DAMAGED.into())
    }

    pub fn read<T: DeserializeOwned>(self) -> serde_json::Result<T> {
        serde_json::from_str(&self.text())
    }

    pub fn read_all<T: DeserializeOwned>(all: Vec<Self>) -> serde_json::Result<Vec<T>> {
        all.into_iter().map(Self::read).collect()
    }
}

/// The request and the response in a row of `exchanges`. Text beside a packed value is kept, and so fails its digest.
pub fn messages(row: &PgRow) -> sqlx::Result<(String, String)> {
    let (mut request, mut response): (String, String) =
        (row.try_get("request")?, row.try_get("response")?);
    if let Some(packed) = row.try_get("packed")? {
        let (more_request, more_response) =
            unpack_messages(packed).unwrap_or_else(|| (DAMAGED.into(), DAMAGED.into()));
        request.push_str(&more_request);
        response.push_str(&more_response);
    }
    Ok((request, response))
}

fn unpack_messages(packed: &[u8]) -> Option<(String, String)> {
    let mut request = unpack(packed)?;
    let response = request.split_off(request.iter().position(|byte| *byte == SEPARATOR)? + 1);
    request.pop();
    Some((String::from_utf8(request).ok()?, String::from_utf8(response).ok()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_dictionary_is_the_one_that_stored_rows_were_packed_with() {
        let digest =
            crate::ledger::sha256(&[DICTIONARY]).0.map(|byte| format!("{byte:02x}")).concat();
        assert_eq!(digest, "2ab3336cc36016e495c6aca93c7d872f0f06366557f57f1e910f41ef80e81013");
    }

    #[test]
    fn any_messages_read_back_byte_for_byte_and_no_damage_panics() {
        let (mut random, usual) =
            (fastrand::Rng::with_seed(1), str::from_utf8(&DICTIONARY[200..]).unwrap());
        for _ in 0..500 {
            let mut text = || {
                let (start, odd) = (random.usize(..usual.len() - 900), random.usize(..20));
                usual[start..start + random.usize(300..900)]
                    .chars()
                    .chain((0..odd).map(|_| random.char(..)))
                    .collect::<String>()
            };
            let (request, response) = (text(), text());
            let mut packed = pack_messages(&request, &response).unwrap();
            assert_eq!(unpack_messages(&packed), Some((request, response)));
            let place = random.usize(..packed.len());
            assert_eq!(unpack_messages(&packed[..place]), None);
            packed[place] = random.u8(..);
            assert!(Json(packed).text().len() <= LONGEST);
        }
    }

    #[test]
    fn what_is_too_long_or_gains_nothing_is_not_packed_and_no_frame_unpacks_to_more() {
        assert_eq!((pack(b"{}"), pack(&[b' '; LONGEST + 1])), (None, None));
        assert_eq!(unpack(&pack(&[b' '; LONGEST]).unwrap()).unwrap().len(), LONGEST);
        let bomb = zstd::bulk::compress(&vec![b' '; 100 * LONGEST], 1).unwrap();
        assert_eq!(Json([&[NUMBER], &bomb[..]].concat()).text(), DAMAGED);
    }
}
