//! The containers that operators' data comes in, told apart by their content and not by their names.

mod archive;
mod geopackage;
mod layer_name;
mod shapes;
mod wkt;
mod workbook;

#[cfg(test)]
mod tests;

use std::{borrow::Cow, panic::AssertUnwindSafe};

pub use archive::MAX_UNPACKED;
use shapes::Sibling;

use crate::{
    routing::{CellSites, Layer, Reading, Sheet},
    xml,
};

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Text,
    Zip,
    Shapefile,
    GeoPackage,
    /// Excel before 2007.
    OldWorkbook,
    /// One that is not read, by its name.
    Other(&'static str),
}

fn format(bytes: &[u8]) -> Format {
    let start = String::from_utf8_lossy(bytes.get(..1024).unwrap_or(bytes)).to_ascii_lowercase();
    let is_markup = start.trim_start_matches(['\u{feff}', ' ', '\n', '\r', '\t']).starts_with('<');
    match bytes {
        [b'P', b'K', 3 | 5, ..] => Format::Zip,
        [0, 0, 0x27, 0x0a, ..] => Format::Shapefile,
        [0xd0, 0xcf, 0x11, 0xe0, ..] => Format::OldWorkbook,
        [3 | 0x83 | 0x30, _, 1..=12, 1..=31, ..] => {
            Format::Other("a dBASE table, such as a shapefile's .dbf")
        }
        [b'7', b'z', 0xbc, ..]
        | [b'R', b'a', b'r', b'!', ..]
        | [0xfd, b'7', b'z', ..]
        | [b'B', b'Z', b'h', ..]
        | [0x28, 0xb5, 0x2f, 0xfd, ..] => Format::Other("an archive that is neither zip nor gzip"),
        _ if bytes.get(257..262) == Some(b"ustar") => Format::Other("a tar archive"),
        _ if start.starts_with("sqlite format 3") => Format::GeoPackage,
        _ if start.starts_with("%pdf") => Format::Other("a PDF document"),
        _ if start.starts_with("par1") => Format::Other("Parquet"),
        _ if start.starts_with("fgb") => Format::Other("FlatGeobuf"),
        _ if is_markup && start.contains("<html") => {
            Format::Other("a web page, perhaps a download's error")
        }
        _ if is_markup && start.contains("<kml") => Format::Other("KML"),
        _ if is_markup => Format::Other("XML or GML"),
        _ => Format::Text,
    }
}

/// Large files are nearly always UTF-8, and are then not copied.
fn text(bytes: &[u8]) -> (Cow<'_, str>, Option<String>) {
    match str::from_utf8(bytes) {
        Ok(text) if !text.bytes().take(4).any(|byte| byte == 0) => {
            (text.trim_start_matches('\u{feff}').into(), None)
        }
        _ => {
            let xml::Decoded { text, repair } = xml::decode(bytes, None);
            (text.into(), repair)
        }
    }
}

/// The libraries for binary formats trust a file's own lengths and offsets.
fn guarded<T>(what: &str, read: impl FnOnce() -> Result<T, String>) -> Result<T, String> {
    let outcome =
        std::panic::catch_unwind(AssertUnwindSafe(read)).unwrap_or(Err("it is damaged".into()));
    outcome.map_err(|cause| format!("the {what} cannot be used: {cause}"))
}

pub fn layer(bytes: &[u8], sibling: Sibling) -> Result<Layer, String> {
    let convert = |what: &str| {
        Err(format!(
            "it is {what}; give GeoJSON, a shapefile or a GeoPackage, such as `ogr2ogr out.gpkg FILE` makes"
        ))
    };
    match format(bytes) {
        Format::Text => {
            let (text, repair) = text(bytes);
            let mut layer = Layer::from_json(&text)?;
            layer.warnings.extend(repair);
            Ok(layer)
        }
        Format::Shapefile => guarded("shapefile", || shapes::read(bytes, sibling)),
        Format::GeoPackage => {
            let mut layer = guarded("GeoPackage", || geopackage::read(bytes))?;
            if sibling("gpkg-wal")?.is_some_and(|log| !log.is_empty()) {
                layer.warnings.push(
                    "its latest edits may still be in the .gpkg-wal beside it, which is not read; close it in the program that has it open"
                        .into(),
                );
            }
            Ok(layer)
        }
        Format::Zip => {
            let mut zip = archive::Zip::open(bytes)?;
            let Some(name) = zip.only(&["shp", "gpkg", "geojson", "json"])? else {
                return convert(
                    zip.foreign_format().unwrap_or("a zip archive with no layer in it"),
                );
            };
            match zip.read(&name)?.unwrap_or_default() {
                inner if format(&inner) == Format::Zip => convert("a zip archive inside another"),
                inner => layer(&inner, &mut |extension| {
                    zip.read(&archive::with_extension(&name, extension))
                }),
            }
        }
        Format::OldWorkbook => convert("an Excel workbook"),
        Format::Other(name) => convert(name),
    }
}

pub fn cell_sites(bytes: &[u8]) -> Result<(CellSites, Reading), String> {
    let convert = |what: &str| {
        Err(format!(
            "it is {what}; give CSV or a workbook, such as `ogr2ogr out.csv FILE` makes of a layer"
        ))
    };
    let sheets = || CellSites::read(&guarded("workbook", || workbook::sheets(bytes))?);
    match format(bytes) {
        Format::Text => match text(bytes) {
            (text, _) if text.trim_start().starts_with(['{', '[']) => convert("JSON"),
            (text, repair) => {
                let (sites, mut reading) = CellSites::read(&[Sheet { name: String::new(), text }])?;
                reading.warnings.extend(repair);
                Ok((sites, reading))
            }
        },
        Format::OldWorkbook => sheets(),
        Format::Zip => {
            let mut zip = archive::Zip::open(bytes)?;
            let Some(name) = zip.only(&["csv", "tsv", "txt"])? else { return sheets() };
            match zip.read(&name)?.unwrap_or_default() {
                inner if format(&inner) == Format::Zip => convert("a zip archive inside another"),
                inner => cell_sites(&inner),
            }
        }
        Format::Shapefile => convert("a shapefile"),
        Format::GeoPackage => convert("a GeoPackage or an SQLite database"),
        Format::Other(name) => convert(name),
    }
}
