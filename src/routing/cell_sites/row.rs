//! One row of a cell table.

use super::{
    CellId, NONE, Radio, Site,
    columns::{Column, Layout, Unit},
    esrd::Esrds,
    updated,
};
use crate::{
    geo::{CELL_REACH, Coord, MAX_RADIUS},
    xml::excerpt,
};

/// Stands in for a missing beam width: one of three sectors.
const USUAL_BEAM_WIDTH: f64 = 120.0;
/// A range of less than this, with no unit stated, is no number of metres.
const LEAST_RANGE: f64 = 50.0;
/// Even an indoor cell reaches this many metres, so less is a number of kilometres or miles.
const LEAST_STATED_RANGE: f64 = 10.0;
/// No mast reaches this many metres, so more, in kilometres or miles, is a number of metres or feet.
const MOST_STATED_RANGE: f64 = 200_000.0;

pub const WIDENED: &str = "given a range of 35 km";
pub const ALL_ROUND: &str = "taken to serve all round";

/// `None` for CDMA, whose cells MLP cannot name.
pub fn radio(name: &str) -> Result<Option<Radio>, String> {
    let is = |names: &[&str]| names.iter().any(|known| known.eq_ignore_ascii_case(name.trim()));
    Ok(Some(match () {
        () if is(&[
            "LTE", "4G", "NBIOT", "NB-IoT", "E-UTRAN", "EUTRAN", "4G LTE", "LTE-FDD", "LTE-TDD",
        ]) =>
        {
            Radio::Lte
        }
        () if is(&["GSM", "2G", "GERAN"]) => Radio::Gsm,
        () if is(&["UMTS", "WCDMA", "3G", "UTRAN"]) => Radio::Umts,
        () if is(&["NR", "5G", "5G NR", "5GNR", "NR5G"]) => Radio::Nr,
        () if is(&["CDMA"]) => return Ok(None),
        () => return Err(format!("radio '{}' is not GSM, UMTS, LTE, NR or CDMA", excerpt(name))),
    }))
}

pub struct Row<'a> {
    pub layout: &'a Layout,
    pub fields: &'a [&'a str],
    pub delimiter: u8,
}

impl Row<'_> {
    /// `None` for a row that names no cell that MLP could, but may have an ESRD.
    pub fn cell(&self) -> Result<Option<CellId>, String> {
        use Column::*;
        let has = |column| self.text(column).is_some();
        let Some(stated) = self.text(Radio).map_or(Ok(Some(super::Radio::Any)), radio)? else {
            return Ok(None);
        };
        if has(Esrd) && !((has(Mcc) || has(Plmn)) && [Cell, Eci, Nci].into_iter().any(has)) {
            return Ok(None);
        }
        let (radio, cell) = self.identity(stated)?;
        let (mcc, mnc) = match self.text(Plmn).filter(|_| !has(Mcc)) {
            Some(plmn) => {
                let digits = plmn.replace(['-', ' ', '/'], "");
                let codes = digits.split_at_checked(3).filter(|_| (5..=6).contains(&digits.len()));
                let codes = codes.and_then(|(mcc, mnc)| mcc.parse().ok().zip(mnc.parse().ok()));
                codes.ok_or_else(|| self.unreadable(Plmn, "five or six digits"))?
            }
            None => (self.whole(Mcc)?, self.whole(Mnc)?),
        };
        let area = match radio {
            super::Radio::Gsm | super::Radio::Umts => self.whole(Area)?,
            // A longer one is a tracking area, which LTE and NR cells do without.
            super::Radio::Any if has(Area) => self.whole::<u32>(Area)?.try_into().unwrap_or(0),
            _ => 0,
        };
        Ok(Some(CellId { radio, mcc, mnc, area, cell }))
    }

    /// The cell's number in its network, from one column or from its node's and its own.
    fn identity(&self, stated: Radio) -> Result<(Radio, u64), String> {
        use Column::{Cell, Eci, Enodeb, Gnodeb, GnodebBits, Nci};
        let fits = |column, radio| {
            self.text(column).is_some() && (stated == radio || stated == Radio::Any)
        };
        let within = |node: Column, bits: u32| {
            let (id, cell): (u32, u64) = (self.whole(node)?, self.whole(Cell)?);
            match cell >> bits {
                0 => Ok(u64::from(id) << bits | cell),
                own if own == u64::from(id) => Ok(cell),
                _ => Err(format!("cell {cell} is no cell of {} {id}", node.name())),
            }
        };
        Ok(match () {
            () if fits(Eci, Radio::Lte) => (Radio::Lte, self.whole(Eci)?),
            () if fits(Nci, Radio::Nr) => (Radio::Nr, self.whole(Nci)?),
            () if fits(Enodeb, Radio::Lte) => (Radio::Lte, within(Enodeb, 8)?),
            () if fits(Gnodeb, Radio::Nr) || fits(Enodeb, Radio::Nr) => {
                let cell: u64 = self.whole(Cell)?;
                let bits = self.whole(GnodebBits).ok().filter(|bits| (22..=32).contains(bits));
                let node = if self.text(Gnodeb).is_some() { Gnodeb } else { Enodeb };
                match bits {
                    Some(bits) => (Radio::Nr, within(node, 36u32.saturating_sub(bits))?),
                    None if cell >> 14 > 0 => (Radio::Nr, cell),
                    None => {
                        return Err(
                            "a gNodeB's local cell needs a column nci, or gnb_id_length".into()
                        );
                    }
                }
            }
            () if self.text(Cell).is_none() && self.text(Eci).is_some() => {
                (stated, self.whole(Eci)?)
            }
            () => (stated, self.whole(Cell)?),
        })
    }

    pub fn esrds(&self) -> Result<Esrds, String> {
        let Some(text) = self.text(Column::Esrd) else { return Ok(Esrds::Keys(Vec::new())) };
        let is_decimal = text.contains(',') || text.matches('.').count() == 1;
        let whole = is_decimal.then(|| self.whole::<u64>(Column::Esrd).ok()).flatten();
        Esrds::read(whole.map(|whole| whole.to_string()).as_deref().unwrap_or(text)).ok_or_else(
            || {
                let expected = match text.contains("E+") {
                    true => "written in full; format the column as text",
                    false => "a key, or a list or range of up to 100 that are written in full",
                };
                self.unreadable(Column::Esrd, expected)
            },
        )
    }

    /// A bad range or direction widens the coverage, and `repaired` is told how and why.
    pub fn site(&self, mut repaired: impl FnMut(&'static str, String)) -> Result<Site, String> {
        let (lat, lon) = (
            self.degrees(Column::Lat, (Column::NorthOrSouth, ["N", "S"]))?,
            self.degrees(Column::Lon, (Column::EastOrWest, ["E", "W"]))?,
        );
        let mast = Coord::new(lat, lon).filter(|_| (lat, lon) != (0.0, 0.0));
        let mast =
            mast.ok_or_else(|| format!("lat {lat} and lon {lon} are no place for a mast"))?;
        let range = self.range().unwrap_or_else(|cause| {
            repaired(WIDENED, cause);
            None
        });
        let sector = self.sector().unwrap_or_else(|cause| {
            repaired(ALL_ROUND, cause);
            None
        });
        let (start, sweep) = sector.unwrap_or((0.0, 360.0));
        // Up to the decimetre, which a small number holds exactly enough.
        let range = (range.unwrap_or(CELL_REACH).min(MAX_RADIUS) * 10.0 - 1e-3).ceil() / 10.0;
        Ok(Site {
            mast,
            range: range as f32,
            start: start as f32,
            sweep: sweep as f32,
            address: NONE,
        })
    }

    fn range(&self) -> Result<Option<f64>, String> {
        let Some(text) = self.text(Column::Range) else { return Ok(None) };
        let digits = text.trim_end_matches(char::is_alphabetic);
        let word = Some(&text[digits.len()..]).filter(|word| !word.is_empty());
        let unit = match word.or_else(|| self.text(Column::RangeUnit)) {
            Some(word) => Unit::named(&word.to_ascii_lowercase()),
            None => Some(self.unit(Column::Range)),
        };
        // No range has thousands of kilometres or miles, so there either mark is the decimal mark.
        let is_large = matches!(unit, Some(Unit::Length(1000.0..)));
        let decimal = is_large.then(|| digits.trim().replace(',', ".").parse().ok()).flatten();
        let range = decimal.or_else(|| self.number(digits.trim()));
        match (range.filter(|range| *range >= 0.0), unit) {
            (Some(0.0), _) => Ok(None),
            (Some(range), Some(Unit::Length(metres))) => Some(range * metres)
                .filter(|range| *range >= LEAST_STATED_RANGE)
                .filter(|range| !is_large || *range <= MOST_STATED_RANGE)
                .map(Some)
                .ok_or_else(|| self.unreadable(Column::Range, "a cell's range in the unit given")),
            (Some(range), Some(_)) if range >= LEAST_RANGE => Ok(Some(range)),
            (Some(_), Some(_)) => {
                Err(self.unreadable(Column::Range, "metres; put km or miles in the heading"))
            }
            _ => Err(self.unreadable(Column::Range, "a length in a known unit")),
        }
    }

    /// Where it begins, and its width.
    fn sector(&self) -> Result<Option<(f64, f64)>, String> {
        let angle = |column| {
            let text =
                self.text(column).filter(|text| !text.to_ascii_lowercase().starts_with("omni"));
            let angle = |text: &str| {
                self.number(text.trim_end_matches('°'))
                    .filter(|angle| (0.0..=360.0).contains(angle))
            };
            text.map(|text| angle(text).ok_or_else(|| self.unreadable(column, "from 0 to 360")))
                .transpose()
        };
        let is_omni = self.text(Column::BeamWidth).is_some() && angle(Column::BeamWidth)?.is_none();
        let width = angle(Column::BeamWidth)?.unwrap_or(USUAL_BEAM_WIDTH);
        let azimuth = angle(Column::Azimuth)?.filter(|_| !is_omni && width > 0.0 && width < 360.0);
        Ok(azimuth.map(|azimuth| ((azimuth - width / 2.0).rem_euclid(360.0), width)))
    }

    /// In Unix time, or 0 if the row has none.
    pub fn updated(&self) -> Result<u32, String> {
        let Some(text) = self.text(Column::Updated) else { return Ok(0) };
        updated::seconds(text, self.unit(Column::Updated)).ok_or_else(|| {
            self.unreadable(Column::Updated, "a time with one meaning, such as 2026-01-31 18:00")
        })
    }

    pub fn text(&self, column: Column) -> Option<&str> {
        let field = *self.fields.get(self.layout.place(column)?.0)?;
        if let [b'-' | b'0'..=b'9', .., b'0'..=b'9'] | [b'0'..=b'9'] = field.as_bytes() {
            return Some(field);
        }
        // Spreadsheets keep leading zeros as ="001" or '001.
        let text = field.trim().trim_start_matches(['=', '\'']).trim_matches('"');
        Some(text).filter(|text| {
            !["", "-", "N/A", "NULL", "#N/A"].iter().any(|none| none.eq_ignore_ascii_case(text))
        })
    }

    fn unit(&self, column: Column) -> Unit {
        self.layout.place(column).map_or(Unit::Unstated, |(_, unit)| unit)
    }

    fn unreadable(&self, column: Column, expected: &str) -> String {
        match self.text(column) {
            Some(text) => format!("{} '{}' is not {expected}", column.name(), excerpt(text)),
            None => format!("it has no {}", column.name()),
        }
    }

    /// A coordinate has no thousands, so its one mark is the decimal mark. A letter for its hemisphere
    /// may follow it, or have a column of its own.
    fn degrees(
        &self,
        column: Column,
        (side, [plus, minus]): (Column, [&str; 2]),
    ) -> Result<f64, String> {
        let text = self.text(column).unwrap_or_default();
        let digits = text.trim_end_matches(char::is_alphabetic);
        let plain = || digits.replace(',', ".").replace('−', "-").replace('°', "").trim().parse();
        let degrees: Option<f64> = digits.parse().or_else(|_| plain()).ok();
        let hemisphere =
            Some(&text[digits.len()..]).filter(|word| !word.is_empty()).or(self.text(side));
        let signed = match hemisphere.map(|word| word.get(..1).unwrap_or(word)) {
            None => degrees,
            Some(letter) if letter.eq_ignore_ascii_case(minus) => {
                degrees.map(|degrees| -degrees.abs())
            }
            Some(letter) => {
                degrees.filter(|degrees| letter.eq_ignore_ascii_case(plus) && *degrees >= 0.0)
            }
        };
        signed.ok_or_else(|| self.unreadable(column, "a number of degrees in one hemisphere"))
    }

    /// The row's coordinates show its decimal mark. The other mark may then only group thousands.
    fn number(&self, text: &str) -> Option<f64> {
        if let Ok(whole) = text.parse::<u64>() {
            return Some(whole as f64);
        }
        let marks = [Column::Lat, Column::Lon].into_iter();
        let marks =
            marks.filter_map(|column| self.text(column)?.chars().find(|c| ",.".contains(*c)));
        let mark = marks.min().unwrap_or(if self.delimiter == b';' { ',' } else { '.' });
        let (whole, fraction) = text.split_once(mark).unwrap_or((text, "0"));
        let groups: Vec<_> =
            whole.split([',', '.', ' ', '\u{a0}', '\u{202f}', '\'', '’']).collect();
        let is_grouped = !text.is_empty() && groups.iter().skip(1).all(|group| group.len() == 3);
        format!("{}.{fraction}", groups.concat())
            .parse()
            .ok()
            .filter(|value: &f64| is_grouped && value.is_finite())
    }

    fn whole<T: TryFrom<u64>>(&self, column: Column) -> Result<T, String> {
        let text = self.text(column).unwrap_or_default();
        let hexadecimal = text.strip_prefix("0x").or(text.strip_prefix("0X"));
        let value = match hexadecimal.or((self.unit(column) == Unit::Hexadecimal).then_some(text)) {
            _ if text.contains("E+") => {
                return Err(self.unreadable(
                    column,
                    "a whole number written in full; format the column as text",
                ));
            }
            Some(digits) => u64::from_str_radix(digits, 16).ok(),
            None => text.parse().ok().or_else(|| {
                self.number(text)
                    .filter(|value| (0.0..1e15).contains(value) && value.fract() == 0.0)
                    .map(|value| value as u64)
            }),
        };
        value
            .and_then(|value| T::try_from(value).ok())
            .ok_or_else(|| self.unreadable(column, "a whole number in range"))
    }
}
