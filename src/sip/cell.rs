//! The serving cell, as `P-Access-Network-Info` gives it (TS 24.229, 7.2A.4.3).

use super::message::{Headers, parameter};
use crate::call::{Cell, CellArea, Plmn};

/// What the network vouches for comes before what the phone says. It comes with the seconds since
/// the phone last saw it, if those are stated.
pub fn serving(headers: &Headers) -> Option<(Cell, Option<u32>)> {
    let access = || headers.items("P-Access-Network-Info");
    let vouched = access().filter(|item| parameter(item, "network-provided").is_some());
    let mut items = vouched.chain(access()).chain(headers.items("Cellular-Network-Info"));
    let (item, cell) = items.find_map(|item| Some((item, cell(item)?)))?;
    let age = parameter(item, "cell-info-age").and_then(|age| age.parse::<u64>().ok());
    Some((cell, age.map(|age| age.try_into().unwrap_or(u32::MAX))))
}

fn cell(item: &str) -> Option<Cell> {
    let access = item.split(';').next()?.trim().to_ascii_uppercase();
    let id = parameter(item, "utran-cell-id-3gpp").or_else(|| parameter(item, "cgi-3gpp"))?;
    // The hexadecimal digits of the area and of the cell. What is left in front is the MCC and MNC.
    let (areas, size): (&[usize], usize) = match access.strip_prefix("3GPP-")? {
        name if name.starts_with("GERAN") => (&[4], 4),
        name if name.starts_with("UTRAN") => (&[4], 7),
        name if name.starts_with("E-UTRAN") => (&[4, 6], 7),
        name if name.starts_with("NR") => (&[6], 9),
        _ => return None,
    };
    let split = areas.iter().find_map(|area| {
        id.len().checked_sub(area + size).filter(|codes| (5..=6).contains(codes))
    })?;
    let (codes, rest) =
        id.split_at_checked(split).filter(|_| id.bytes().all(|byte| byte.is_ascii_hexdigit()))?;
    let (area, cell) = rest.split_at_checked(rest.len() - size)?;
    let (mcc, mnc) =
        codes.split_at_checked(3).filter(|_| codes.bytes().all(|byte| byte.is_ascii_digit()))?;
    let (lac, cell) =
        (u64::from_str_radix(area, 16).ok()?.to_string(), u64::from_str_radix(cell, 16).ok()?);
    let area = match size {
        9 => CellArea::Nr { cell: cell.to_string() },
        _ if access.contains("E-UTRAN") => CellArea::Lte { cell: cell.to_string() },
        // A CGI has no room for the RNC in front of a UTRAN cell's last 16 bits.
        _ => CellArea::Cgi { lac, cell: (cell & 0xffff).to_string() },
    };
    Some(Cell { plmn: Plmn { mcc: mcc.into(), mnc: mnc.into() }, area })
        .filter(|cell| !cell.is_unknown())
}
