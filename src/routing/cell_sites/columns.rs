//! A cell table's header: which column is which, and in what unit.

/// The columns of OpenCelliD's exports by country, which have no header.
pub const OPENCELLID: [&str; 14] = [
    "radio",
    "mcc",
    "net",
    "area",
    "cell",
    "unit",
    "lon",
    "lat",
    "range",
    "samples",
    "changeable",
    "created",
    "updated",
    "averageSignal",
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Column {
    Radio,
    Mcc,
    Mnc,
    Plmn,
    Area,
    Cell,
    Eci,
    Nci,
    Enodeb,
    Gnodeb,
    GnodebBits,
    Lat,
    Lon,
    NorthOrSouth,
    EastOrWest,
    Range,
    RangeUnit,
    Azimuth,
    BeamWidth,
    Esrd,
    Address,
    Updated,
}

/// The headings of each `Column`, in its order, without case, spaces or punctuation. The first is its name.
const HEADINGS: [&str; 22] = [
    "radio technology tech rat radiotype",
    "mcc",
    "net mnc",
    "plmn plmnid mccmnc",
    "area lac tac lactac",
    "cell cellid cid ci cellidentity localcellid localcell lcid sac sectorid",
    "eci ecid eutrancellid",
    "nci nrci nrcellid",
    "enodeb enodebid enb enbid enodebidentifier",
    "gnodeb gnodebid gnb gnbid gnodebidentifier",
    "gnbidlength gnodebidlength gnbidbits",
    "lat latitude sitelat sitelatitude",
    "lon lng long longitude sitelon sitelongitude",
    "ns latdir latdirection latitudedirection lathemisphere",
    "ew londir londirection longitudedirection lonhemisphere",
    "range radius cellradius cellrange coverageradius sectorradius",
    "rangeunit rangeunits radiusunit radiusunits",
    "azimuth bearing azi orientation antennaazimuth sectorazimuth",
    "beamwidth beam horizontalbeamwidth hbeamwidth hbw sectorwidth",
    "esrd esrdkey pani",
    "address streetaddress siteaddress street",
    "updated lastupdated lastupdate modified lastmodified",
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unit {
    Unstated,
    /// The metres in one.
    Length(f64),
    Decimal,
    Hexadecimal,
    /// Of dates that end with their year.
    MonthFirst,
    DayFirst,
}

impl Column {
    pub const IDS: [Self; 6] =
        [Self::Area, Self::Cell, Self::Eci, Self::Nci, Self::Enodeb, Self::Gnodeb];

    pub fn name(self) -> &'static str {
        HEADINGS[self as usize].split(' ').next().unwrap_or_default()
    }
}

impl Unit {
    /// What may follow a heading or a number.
    pub fn named(word: &str) -> Option<Self> {
        Some(match word.strip_prefix("in").unwrap_or(word) {
            "" => Self::Unstated,
            "m" | "meter" | "meters" | "metre" | "metres" => Self::Length(1.0),
            "km" | "kilometers" | "kilometres" => Self::Length(1000.0),
            "mi" | "mile" | "miles" => Self::Length(1609.344),
            "ft" | "feet" => Self::Length(0.3048),
            "hex" | "hexadecimal" => Self::Hexadecimal,
            "dec" | "decimal" | "deg" | "degree" | "degrees" | "dd" | "decimaldegrees"
            | "wgs84" | "nad83" => Self::Decimal,
            "mmddyyyy" => Self::MonthFirst,
            "ddmmyyyy" => Self::DayFirst,
            _ => return None,
        })
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Layout {
    pub headings: Vec<String>,
    /// Each `Column`'s place in a row.
    places: [Option<(usize, Unit)>; HEADINGS.len()],
}

impl Layout {
    pub fn of<'a>(headings: impl Iterator<Item = &'a str>) -> Self {
        let headings: Vec<String> = headings.map(|heading| heading.trim().into()).collect();
        let plain = |heading: &String| {
            heading.replace(|c: char| !c.is_ascii_alphanumeric(), "").to_ascii_lowercase()
        };
        let plain: Vec<_> = headings.iter().map(plain).collect();
        let place = |name: &str| {
            plain.iter().enumerate().find_map(|(place, heading)| {
                Some((place, Unit::named(heading.strip_prefix(name)?)?))
            })
        };
        Self { places: HEADINGS.map(|names| names.split(' ').find_map(place)), headings }
    }

    pub fn place(&self, column: Column) -> Option<(usize, Unit)> {
        self.places[column as usize]
    }

    pub fn set_unit(&mut self, column: Column, unit: Unit) {
        self.places[column as usize].iter_mut().for_each(|(_, known)| *known = unit);
    }

    /// The columns without which no row could be used. A sheet by ESRD needs no cell.
    pub fn missing(&self) -> Vec<&'static str> {
        use Column::*;
        let has = |any: &[Column]| any.iter().any(|column| self.place(*column).is_some());
        let needs: [&[Column]; 5] =
            [&[Lat], &[Lon], &[Mcc, Plmn, Esrd], &[Mnc, Plmn, Esrd], &[Cell, Eci, Nci, Esrd]];
        needs.into_iter().filter(|any| !has(any)).map(|any| any[0].name()).collect()
    }

    /// The headings that are used, each with what it is taken for, and those that are not.
    pub fn in_words(&self) -> (Vec<String>, Vec<String>) {
        let (mut used, mut ignored) = (Vec::new(), Vec::new());
        for (place, heading) in
            self.headings.iter().enumerate().filter(|(_, heading)| !heading.is_empty())
        {
            let column =
                self.places.iter().position(|known| known.is_some_and(|(known, _)| known == place));
            match column.and_then(|column| HEADINGS[column].split(' ').next()) {
                Some(name) if name.eq_ignore_ascii_case(heading) => used.push(heading.clone()),
                Some(name) => used.push(format!("{heading} as {name}")),
                None => ignored.push(heading.clone()),
            }
        }
        (used, ignored)
    }
}
