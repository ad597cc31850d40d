//! A zip archive.

use std::io::{Cursor, Read};

use zip::ZipArchive;

use super::layer_name::psap_layer;

/// The largest data file, unpacked, in bytes.
pub const MAX_UNPACKED: u64 = 2 << 30;

pub struct Zip<'a> {
    archive: ZipArchive<Cursor<&'a [u8]>>,
    names: Vec<String>,
}

pub fn with_extension(name: &str, extension: &str) -> String {
    format!("{}.{extension}", name.rsplit_once('.').map_or(name, |(stem, _)| stem))
}

fn damaged(error: impl std::fmt::Display) -> String {
    format!("the zip archive or workbook is damaged, or its download was cut short: {error}")
}

impl<'a> Zip<'a> {
    pub fn open(bytes: &'a [u8]) -> Result<Self, String> {
        let archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
        let names = archive.file_names().map(|name| name.map(String::from).map_err(damaged));
        Ok(Self { names: names.collect::<Result<_, _>>()?, archive })
    }

    fn ending_in(&self, extension: &str) -> impl Iterator<Item = &String> {
        let ending = format!(".{extension}");
        // macOS adds a shadow of each file.
        self.names.iter().filter(move |name| {
            name.to_ascii_lowercase().ends_with(&ending) && !name.starts_with("__MACOSX")
        })
    }

    /// The file that is meant, of the first of these kinds that it has.
    pub fn only(&self, extensions: &[&str]) -> Result<Option<String>, String> {
        let mut kinds = extensions
            .iter()
            .map(|extension| self.ending_in(extension).cloned().collect::<Vec<_>>());
        psap_layer(kinds.find(|names| !names.is_empty()).unwrap_or_default())
    }

    pub fn foreign_format(&self) -> Option<&'static str> {
        let known = [
            ("gdbtable", "a file geodatabase"),
            ("kml", "KMZ"),
            ("rels", "a workbook or a document"),
        ];
        known
            .into_iter()
            .find(|(extension, _)| self.ending_in(extension).next().is_some())
            .map(|(_, name)| name)
    }

    /// In any letter case.
    pub fn read(&mut self, name: &str) -> Result<Option<Vec<u8>>, String> {
        let Some(index) = self.names.iter().position(|known| known.eq_ignore_ascii_case(name))
        else {
            return Ok(None);
        };
        let mut bytes = Vec::new();
        let file = self.archive.by_index(index).map_err(damaged)?;
        match file.take(MAX_UNPACKED + 1).read_to_end(&mut bytes).map_err(damaged)? as u64 {
            0..=MAX_UNPACKED => Ok(Some(bytes)),
            _ => Err(format!("{name} is larger than 2 GiB")),
        }
    }
}
