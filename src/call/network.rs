//! Where in the mobile network a call is: its cell and its serving node.

use std::{fmt, str::FromStr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Time;

/// A value with the time it was reported.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Seen<T> {
    pub at: Time,
    pub value: T,
}

/// A mobile network's codes, as text because a leading zero matters.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Plmn {
    pub mcc: String,
    pub mnc: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Cell {
    #[serde(flatten)]
    pub plmn: Plmn,
    #[serde(flatten)]
    pub area: CellArea,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum CellArea {
    Cgi { lac: String, cell: String },
    Sai { lac: String, sac: String },
    Lte { cell: String },
    Nr { cell: String },
}

/// An E.164 address of a switch, split as the network split it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct NodeNumber {
    pub cc: Option<String>,
    pub ndc: Option<String>,
    pub number: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum ServingNode {
    Msc(NodeNumber),
    Sgsn(NodeNumber),
    SgsnName { name: String, realm: Option<String> },
    Mme { name: String, realm: Option<String> },
    Amf { name: String },
}

impl Cell {
    /// Whether its codes are reserved (TS 23.003, 4.1), or are what equipment sends for "unknown":
    /// no bit set, every bit set, or a negative number. Cell tables have junk rows under those.
    pub fn is_unknown(&self) -> bool {
        let is_filler = |code: &str, bits: &[u32]| {
            code.parse::<i128>().is_ok_and(|code| {
                code <= 0
                    || bits.iter().chain(&[31, 32, 63, 64]).any(|bits| code == (1 << bits) - 1)
            })
        };
        let is_reserved_area = |lac: &str| is_filler(lac, &[16]) || lac.parse() == Ok(0xfffe);
        is_filler(&self.plmn.mcc, &[16])
            || match &self.area {
                CellArea::Cgi { lac, cell } | CellArea::Sai { lac, sac: cell } => {
                    is_reserved_area(lac) || is_filler(cell, &[16, 28])
                }
                CellArea::Lte { cell } => is_filler(cell, &[28]),
                CellArea::Nr { cell } => is_filler(cell, &[36]),
            }
    }
}

/// As it is displayed, such as `LTE 001-01-4711`. With no word in front, three codes are LTE's and four a CGI.
impl FromStr for Cell {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim().to_ascii_uppercase();
        let codes = text.trim_start_matches(|c: char| c.is_ascii_alphabetic());
        let (word, codes) =
            (&text[..text.len() - codes.len()], codes.split(['-', ' ', ':', '/', '.']));
        let codes: Vec<_> = codes.filter(|code| !code.is_empty()).collect();
        let (mcc, mnc, area) = match (word, &codes[..]) {
            _ if codes.iter().any(|code| code.parse::<u64>().is_err()) => ("", "", None),
            ("" | "LTE", &[mcc, mnc, cell]) => {
                (mcc, mnc, Some(CellArea::Lte { cell: cell.into() }))
            }
            ("NR", &[mcc, mnc, cell]) => (mcc, mnc, Some(CellArea::Nr { cell: cell.into() })),
            ("SAI", &[mcc, mnc, lac, sac]) => {
                (mcc, mnc, Some(CellArea::Sai { lac: lac.into(), sac: sac.into() }))
            }
            ("" | "CGI" | "GSM" | "UMTS", &[mcc, mnc, lac, cell]) => {
                (mcc, mnc, Some(CellArea::Cgi { lac: lac.into(), cell: cell.into() }))
            }
            _ => ("", "", None),
        };
        let area =
            area.ok_or("a cell is MCC-MNC-CELL, with NR in front for 5G, or MCC-MNC-LAC-CELL")?;
        Ok(Self { plmn: Plmn { mcc: mcc.into(), mnc: mnc.into() }, area })
    }
}

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Plmn { mcc, mnc } = &self.plmn;
        match &self.area {
            CellArea::Cgi { lac, cell } => write!(f, "CGI {mcc}-{mnc}-{lac}-{cell}"),
            CellArea::Sai { lac, sac } => write!(f, "SAI {mcc}-{mnc}-{lac}-{sac}"),
            CellArea::Lte { cell } => write!(f, "LTE {mcc}-{mnc}-{cell}"),
            CellArea::Nr { cell } => write!(f, "NR {mcc}-{mnc}-{cell}"),
        }
    }
}

impl fmt::Display for NodeNumber {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.cc.iter().chain(&self.ndc).chain([&self.number]).try_for_each(|part| f.write_str(part))
    }
}

impl fmt::Display for ServingNode {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Msc(number) => write!(f, "MSC {number}"),
            Self::Sgsn(number) => write!(f, "SGSN {number}"),
            Self::SgsnName { name, .. } => write!(f, "SGSN {name}"),
            Self::Mme { name, .. } => write!(f, "MME {name}"),
            Self::Amf { name } => write!(f, "AMF {name}"),
        }
    }
}
