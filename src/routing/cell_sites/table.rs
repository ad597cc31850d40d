//! Reads a cell table as OpenCelliD exports it and as spreadsheets save it. A junk row costs only itself.

use std::{borrow::Cow, collections::HashSet};

use super::{
    CellId, CellSites, NONE, Radio, Site,
    columns::{Column, Layout, OPENCELLID, Unit},
    esrd::Esrds,
    row::{Row, radio},
    splitter::Splitter,
    strays::{Census, Example, Square, Stray},
    updated,
};
use crate::{routing::Notes, xml::excerpt};

/// The header must be among this many lines.
const HEADER_WINDOW: usize = 20;
/// An export with no header has OpenCelliD's columns, at least as far as the range.
const LEAST_EXPORT_COLUMNS: usize = 9;
/// This many rows show whether a column is hexadecimal, and whether dates begin with the month.
const SAMPLE: usize = 1000;
/// A quoted value may run over this many lines.
const MAX_LINES: usize = 8;
const MAX_ADDRESS: usize = 200;
/// Two rows for one cell or ESRD whose masts are more metres apart than this cannot both be right.
const SAME_PLACE: f64 = 5000.0;
const SKIPPED: &str = "skipped";

/// A CSV file, or a workbook's sheet as one.
pub struct Sheet<'a> {
    /// Empty for a file.
    pub name: String,
    pub text: Cow<'a, str>,
}

/// What was understood of a table.
#[derive(Debug, Default)]
pub struct Reading {
    pub used: Vec<String>,
    pub ignored: Vec<String>,
    pub skipped: usize,
    pub warnings: Vec<String>,
}

/// Where a site's row stands, and how new it is.
#[derive(Clone, Copy)]
struct Source {
    line: u32,
    updated: u32,
}

#[derive(Default)]
struct Builder {
    table: CellSites,
    /// In the order of the sites.
    sources: Vec<Source>,
    /// The shorter numbers that cells are also reported by.
    aliases: Vec<(CellId, u32)>,
    census: Census,
    /// What goes in front of a line's number, for each sheet so far.
    places: Vec<String>,
    notes: Notes,
    reading: Reading,
}

impl CellSites {
    pub fn read(sheets: &[Sheet]) -> Result<(Self, Reading), String> {
        let (mut builder, mut unread) = (Builder::default(), Vec::new());
        for Sheet { name, text } in sheets {
            let text = if text.contains('\n') {
                Cow::Borrowed(&**text)
            } else {
                text.replace('\r', "\n").into()
            };
            let place = if name.is_empty() { String::new() } else { format!("sheet '{name}', ") };
            unread.extend(builder.add_sheet(&text, &place).err().map(|cause| place + &cause));
        }
        if unread.len() == sheets.len() {
            return Err(unread.into_iter().next().unwrap_or("it has no sheet".into()));
        }
        builder.drop_strays();
        builder.settle_duplicates();
        let Builder { mut table, notes, mut reading, .. } = builder;
        reading.skipped = notes.count(SKIPPED);
        reading
            .warnings
            .extend(unread.into_iter().map(|cause| format!("{cause}; the sheet is passed over")));
        reading.warnings.extend(notes.lines("row"));
        if table.sites.is_empty() && reading.skipped > 0 {
            return Err(format!("no row can be used; {}", reading.warnings.join("; ")));
        }
        reading.warnings.extend(table.sites.is_empty().then(|| "it has no rows".into()));
        table.sites.shrink_to_fit();
        table.by_cell.shrink_to_fit();
        Ok((table, reading))
    }
}

/// The header, its separator, and how many lines come before the first row.
fn find_header(text: &str) -> Result<(Layout, Splitter, usize), String> {
    let mut closest = (Layout::of([].into_iter()).missing(), 0);
    // Rows under a header whose names are unknown must not pass for an export with none.
    let mut is_under_header = false;
    for (index, line) in text.lines().take(HEADER_WINDOW).enumerate() {
        for delimiter in *b",;\t|" {
            let mut splitter = Splitter::new(delimiter);
            let fields = splitter.split(line);
            let is_wide = fields.len() >= LEAST_EXPORT_COLUMNS;
            let is_export = is_wide && !is_under_header && radio(fields[0]).is_ok();
            let names = fields.iter().filter(|field| field.contains(char::is_alphabetic));
            is_under_header |= names.count() >= LEAST_EXPORT_COLUMNS;
            let (layout, skipped) = match is_export {
                true => (Layout::of(OPENCELLID.into_iter().take(fields.len())), index),
                false => (Layout::of(fields.into_iter()), index + 1),
            };
            match layout.missing() {
                missing if missing.is_empty() => return Ok((layout, splitter, skipped)),
                missing if missing.len() < closest.0.len() => closest = (missing, index),
                _ => {}
            }
        }
        // Nor must those under one that only lacks a column.
        if closest.0.len() <= 2 {
            break;
        }
    }
    Err(format!("line {}: the header has no column {}", closest.1 + 1, closest.0.join(", ")))
}

impl Builder {
    fn add_sheet(&mut self, text: &str, place: &str) -> Result<(), String> {
        let (mut layout, mut splitter, skipped) = find_header(text)?;
        self.places.push(place.into());
        self.adopt(&mut layout, &mut splitter, text.lines().skip(skipped));
        // Growing a million rows' lists step by step would take half as much memory again.
        let rows = text.lines().filter(|line| line.len() > 8).count();
        self.table.sites.reserve_exact(rows);
        self.table.by_cell.reserve_exact(rows);
        self.sources.reserve_exact(rows);
        let mut lines = (1..).zip(text.lines()).skip(skipped);
        while let Some((number, line)) = lines.next() {
            let mut record = Cow::Borrowed(line);
            if splitter.is_open(line) {
                let ahead: Vec<_> = lines.clone().take(MAX_LINES).map(|(_, line)| line).collect();
                match splitter.continuation(&ahead, layout.headings.len()) {
                    Some(more) => {
                        record = [&[line], &ahead[..more]].concat().join(" ").into();
                        lines.nth(more - 1);
                    }
                    None => self.notes.add("ended at the line's end", || {
                        format!("{place}line {number} has an unclosed quote")
                    }),
                }
            }
            let delimiter = splitter.delimiter;
            let fields = splitter.split(&record);
            let is_short = fields.len() < layout.headings.len();
            let is_comment = line.starts_with('#');
            if (is_comment && is_short) || fields.iter().all(|field| field.trim().is_empty()) {
                continue;
            }
            // What is left of a number would be read as another.
            let is_cut_off = is_short
                && !text.ends_with('\n')
                && !self.table.sites.is_empty()
                && lines.clone().next().is_none();
            if is_comment || is_cut_off {
                let cause = match is_comment {
                    true => "it begins with #",
                    false => "the file ends within it; the download may have been cut short",
                };
                self.notes.add(SKIPPED, || format!("{place}line {number}: {cause}"));
                continue;
            }
            let Err(cause) =
                self.add_row(&Row { layout: &layout, fields: &fields, delimiter }, number, place)
            else {
                continue;
            };
            // Exports that were joined have a header each.
            match Layout::of(fields.into_iter().map(|field| field.trim_start_matches('\u{feff}'))) {
                next if next.missing().is_empty() => {
                    layout = next;
                    self.adopt(&mut layout, &mut splitter, lines.clone().map(|(_, line)| line));
                }
                _ => self.notes.add(SKIPPED, || format!("{place}line {number}: {cause}")),
            }
        }
        Ok(())
    }

    /// Notes what a header says, and what the first rows under it show.
    fn adopt<'a>(
        &mut self,
        layout: &mut Layout,
        splitter: &mut Splitter,
        rows: impl Iterator<Item = &'a str>,
    ) {
        let owned =
            |line| splitter.split(line).into_iter().map(|field| field.trim().to_owned()).collect();
        let sample: Vec<Vec<String>> = rows.take(SAMPLE).map(owned).collect();
        let mut warnings = Vec::new();
        for column in Column::IDS {
            let Some((place, Unit::Unstated)) = layout.place(column) else { continue };
            let is_digits = |value: &&String| {
                !value.is_empty() && value.bytes().all(|byte| byte.is_ascii_hexdigit())
            };
            let values: Vec<_> =
                sample.iter().filter_map(|row| row.get(place)).filter(is_digits).collect();
            let has_letter = |value: &str| value.contains(char::is_alphabetic);
            // Sectors are often named by a site's number and A, B or C.
            let is_sector =
                |value: &&String| !has_letter(value.strip_suffix(['A', 'B', 'C']).unwrap_or(value));
            if 4 * values.iter().filter(|value| has_letter(value)).count() > values.len()
                && !values.iter().all(is_sector)
            {
                layout.set_unit(column, Unit::Hexadecimal);
                warnings.push(format!(
                    "the column {} is read as hexadecimal; put (hex) in its heading",
                    column.name()
                ));
            }
        }
        if let Some((place, Unit::Unstated)) = layout.place(Column::Updated) {
            let dates = sample.iter().filter_map(|row| Some(row.get(place)?.as_str()));
            layout.set_unit(Column::Updated, updated::order(dates).unwrap_or(Unit::Unstated));
        }
        warnings.extend(
            layout
                .place(Column::Range)
                .is_none()
                .then(|| "there is no column range, so each cell is given 35 km".into()),
        );
        let ((used, ignored), reading) = (layout.in_words(), &mut self.reading);
        for (all, more) in [
            (&mut reading.used, used),
            (&mut reading.ignored, ignored),
            (&mut reading.warnings, warnings),
        ] {
            more.into_iter().for_each(|item| all.extend((!all.contains(&item)).then_some(item)));
        }
    }

    fn add_row(&mut self, row: &Row, line: u32, place: &str) -> Result<(), String> {
        if row.fields.iter().skip(row.layout.headings.len()).any(|field| !field.trim().is_empty()) {
            return Err(
                "the row has more fields than the header; quote any value that holds the separator"
                    .into(),
            );
        }
        let (id, esrds) = match (row.cell()?, row.esrds()) {
            (None, Err(cause)) => return Err(cause),
            (None, Ok(Esrds::Keys(keys))) if keys.is_empty() => return Ok(()),
            both => both,
        };
        let notes = &mut self.notes;
        let mut note =
            |outcome, cause| notes.add(outcome, || format!("{place}line {line}: {cause}"));
        let mut site = row.site(&mut note)?;
        let esrds = match esrds {
            Ok(Esrds::Keys(keys)) => keys,
            Ok(Esrds::Text(key)) => {
                let cause =
                    format!("esrd '{}' needs LOCAL: in front if it is meant", excerpt(&key));
                note("given an ESRD that is no number", cause);
                vec![key]
            }
            Err(cause) => {
                note("found by the cell alone", cause);
                Vec::new()
            }
        };
        let updated = row.updated().unwrap_or_else(|cause| {
            note("taken as undated", cause);
            0
        });
        let sheet = self.places.len().saturating_sub(1);
        self.census.add(id.map_or(0, |id| id.mcc), Example { sheet, line, mast: site.mast });
        if let Some(address) = row.text(Column::Address) {
            let address = &address[..address.floor_char_boundary(MAX_ADDRESS)];
            // The sectors of a mast stand together.
            if self.table.addresses.last().is_none_or(|last| **last != *address) {
                self.table.addresses.push(address.into());
            }
            site.address = (self.table.addresses.len() - 1) as u32;
        }
        let index = self.push(site, Source { line, updated });
        if let Some(id) = id {
            self.table.by_cell.push((id, index));
            let alias = match id.radio {
                // OpenCelliD puts the RNC in front of the 16 bits that a CGI carries.
                Radio::Umts => CellId { cell: id.cell & 0xffff, ..id },
                Radio::Any => CellId { area: 0, ..id },
                _ => id,
            };
            self.aliases.extend((alias != id).then_some((alias, index)));
        }
        for esrd in esrds {
            let merged = self
                .table
                .by_esrd
                .get(&esrd)
                .copied()
                .map(|known| self.merge_sectors(known, index, &esrd));
            self.table.by_esrd.insert(esrd, merged.unwrap_or(index));
        }
        Ok(())
    }

    fn push(&mut self, site: Site, source: Source) -> u32 {
        self.table.sites.push(site);
        self.sources.push(source);
        (self.sources.len() - 1) as u32
    }

    fn get(&self, index: u32) -> Option<(Site, Source)> {
        Some((*self.table.site(index)?, *self.sources.get(index as usize)?))
    }

    /// An ESRD that several cells of one place share stands for all of their coverage.
    fn merge_sectors(&mut self, known: u32, new: u32, esrd: &str) -> u32 {
        let Some(((a, first), (b, second))) = self.get(known).zip(self.get(new)) else {
            return NONE;
        };
        let apart = if a.mast == b.mast { 0.0 } else { a.mast.distance(b.mast) };
        if apart > SAME_PLACE {
            let example = || {
                format!(
                    "lines {} and {} put ESRD {esrd} {:.0} km apart",
                    first.line,
                    second.line,
                    apart / 1000.0
                )
            };
            self.notes.add("not found by their ESRD", example);
            return NONE;
        }
        match apart == 0.0 && (a.start, a.sweep) == (b.start, b.sweep) {
            true if a.range >= b.range => known,
            true => new,
            false => self.push(
                Site {
                    range: a.range.max(b.range + apart.ceil() as f32),
                    start: 0.0,
                    sweep: 360.0,
                    ..a
                },
                first,
            ),
        }
    }

    /// Names the masts that are far from the rest, and lets nothing lead to those that are misplaced.
    fn drop_strays(&mut self) {
        let mut misplaced = HashSet::new();
        for Stray { square, rows, first, cause, is_misplaced } in self.census.strays() {
            let Example { sheet, line, mast } = first;
            let place = self.places.get(sheet).map_or("", String::as_str);
            let outcome = if is_misplaced { SKIPPED } else { "kept in a doubtful place" };
            self.notes.add_several(outcome, rows, || {
                format!("{place}line {line}: lat {} and lon {} {cause}", mast.lat, mast.lon)
            });
            if is_misplaced {
                misplaced.insert(square);
                self.table.misplaced += rows;
            }
        }
        if misplaced.is_empty() {
            return;
        }
        let CellSites { sites, by_cell, by_esrd, .. } = &mut self.table;
        let is_in = |squares: &HashSet<Square>, mcc, index: u32| {
            sites
                .get(index as usize)
                .is_some_and(|site| squares.contains(&Square::of(mcc, site.mast)))
        };
        for cells in [by_cell, &mut self.aliases] {
            cells.retain(|(id, index)| !is_in(&misplaced, id.mcc, *index));
        }
        let grounds = misplaced.into_iter().map(Square::ground).collect();
        by_esrd.retain(|_, index| !is_in(&grounds, 0, *index));
    }

    /// Of two rows for one cell the newer counts, or else the later. Far apart, only a date can decide.
    fn settle_duplicates(&mut self) {
        let (mut cells, mut aliases) =
            (std::mem::take(&mut self.table.by_cell), std::mem::take(&mut self.aliases));
        cells.sort_unstable();
        cells.dedup_by(|(id, later), (same, kept)| {
            let Some(((a, first), (b, second))) =
                (id == same).then(|| self.get(*kept).zip(self.get(*later))).flatten()
            else {
                return id == same;
            };
            let apart = if a.mast == b.mast { 0.0 } else { a.mast.distance(b.mast) };
            let is_dated = first.updated != second.updated && first.updated.min(second.updated) > 0;
            let example = || {
                format!(
                    "lines {} and {} have one cell twice, {:.0} km apart",
                    first.line,
                    second.line,
                    apart / 1000.0
                )
            };
            if apart > SAME_PLACE && !is_dated {
                self.notes.add("left out with the duplicate that contradicts it", example);
                *kept = NONE;
                return true;
            }
            if apart > SAME_PLACE {
                self.notes.add("passed over as a stale duplicate", example);
            }
            *kept = if second.updated >= first.updated { *later } else { *kept };
            true
        });
        // An alias that two masts share names neither, and none takes the place of a cell's own number.
        aliases.sort_unstable();
        let mast = |index| self.table.site(index).map(|site| site.mast);
        aliases.dedup_by(|(id, later), (same, kept)| {
            if id == same {
                *kept = if mast(*later) == mast(*kept) { *later } else { NONE };
            }
            id == same
        });
        aliases.retain(|(alias, _)| cells.binary_search_by_key(alias, |(id, _)| *id).is_err());
        if !aliases.is_empty() {
            cells.extend(aliases);
            cells.sort_unstable();
        }
        self.table.by_cell = cells;
    }
}
