//! A workbook of Excel or LibreOffice, as one CSV text for each sheet.

use std::{borrow::Cow, io::Cursor};

use calamine::{Data, Reader, open_workbook_auto_from_rs};

use crate::routing::Sheet;

/// Excel counts days from 1900, and this is its number for the first of 1970.
const UNIX_EPOCH: f64 = 25_569.0;

pub fn sheets(bytes: &[u8]) -> Result<Vec<Sheet<'static>>, String> {
    let mut book = open_workbook_auto_from_rs(Cursor::new(bytes))
        .map_err(|_| "it is no xlsx, xls or ods file, or has a password; save it as CSV")?;
    let mut sheets = Vec::new();
    for name in book.sheet_names() {
        let cells =
            book.worksheet_range(&name).map_err(|error| format!("sheet '{name}': {error}"))?;
        let Some((first_row, _)) = cells.start() else { continue };
        // Each row keeps the number that it has in the sheet.
        let mut writer = csv::Writer::from_writer(vec![b'\n'; first_row as usize]);
        for row in cells.rows() {
            writer.write_record(row.iter().map(text)).map_err(|error| error.to_string())?;
        }
        let text = String::from_utf8_lossy(&writer.into_inner().unwrap_or_default()).into_owned();
        sheets.push(Sheet { name, text: Cow::Owned(text) });
    }
    Ok(sheets)
}

fn text(cell: &Data) -> String {
    match cell {
        Data::DateTime(time) => format!("{:.0}", (time.as_f64() - UNIX_EPOCH) * 86_400.0),
        other => other.to_string().replace(['\r', '\n'], " "),
    }
}
