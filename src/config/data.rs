//! The files that a configuration names: boundaries, and the table of cells.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    io::Read,
    path::{Path, PathBuf},
};

use flate2::{Crc, read::MultiGzDecoder};
use toml::Spanned;

use super::{
    own_boundary::{Owner, Share},
    value::{Destination, Problem, at, some_of},
};
use crate::{
    clock,
    describe::count,
    formats::{self, MAX_UNPACKED},
    routing::{Area, CellSites, Feature, Layer, Reading},
};

/// Reads a file, unpacking it if it is gzip.
pub fn data_file(path: &Path) -> Result<Vec<u8>, String> {
    let read = |source: &mut dyn Read, size: u64| {
        let mut bytes = Vec::with_capacity(size.min(MAX_UNPACKED) as usize + 1);
        match source.take(MAX_UNPACKED + 1).read_to_end(&mut bytes)? as u64 {
            0..=MAX_UNPACKED => Ok(bytes),
            _ => Err(std::io::Error::other("it is larger than 2 GiB")),
        }
    };
    let bytes = std::fs::File::open(path).and_then(|mut file| {
        let size = file.metadata()?.len();
        read(&mut file, size)
    });
    let bytes = bytes.and_then(|bytes| match bytes[..] {
        [0x1f, 0x8b, ..] => read(&mut MultiGzDecoder::new(&bytes[..]), 0),
        _ => Ok(bytes),
    });
    bytes.map_err(|error| format!("{} cannot be read: {error}", path.display()))
}

/// Reads the data files, or for a command that needs none of them, does not.
pub struct Data<'a> {
    folder: &'a Path,
    is_wanted: bool,
    /// The field that holds a PSAP's `agency_id`.
    agency_field: String,
    /// The areas of the layers for all PSAPs, by agency in lower case, with the agency as it is written.
    shared: BTreeMap<String, (String, Vec<Area>)>,
    claimed: BTreeSet<String>,
    /// The ids and agencies of all PSAPs, in lower case.
    configured: BTreeSet<String>,
    own: HashMap<PathBuf, Layer>,
    /// Of each file, so that a reload can say which have changed.
    pub checksums: BTreeMap<PathBuf, u32>,
    warnings: Vec<String>,
}

impl<'a> Data<'a> {
    pub fn new(folder: &'a Path, is_wanted: bool, agency_field: Option<String>) -> Self {
        let (shared, claimed, configured, own, checksums, warnings) = Default::default();
        let agency_field = agency_field.unwrap_or("Agency_ID".into());
        Self {
            folder,
            is_wanted,
            agency_field,
            shared,
            claimed,
            configured,
            own,
            checksums,
            warnings,
        }
    }

    fn bytes(&mut self, path: &Path) -> Result<Vec<u8>, String> {
        let (bytes, mut checksum) = (data_file(path)?, Crc::new());
        checksum.update(&bytes);
        self.checksums.insert(path.into(), checksum.sum());
        Ok(bytes)
    }

    fn warn(&mut self, path: &Path, warnings: impl IntoIterator<Item = String>) {
        self.warnings
            .extend(warnings.into_iter().map(|warning| format!("{}: {warning}", path.display())));
    }

    fn layer(&mut self, path: &Path) -> Result<Layer, String> {
        let bytes = self.bytes(path)?;
        let mut sibling = |extension: &str| {
            let names = [extension.into(), extension.to_uppercase()]
                .map(|extension: String| path.with_extension(extension));
            names.iter().find(|name| name.exists()).map(|name| self.bytes(name)).transpose()
        };
        let mut layer = formats::layer(&bytes, &mut sibling)
            .map_err(|cause| format!("{}: {cause}", path.display()))?;
        let mut odd = BTreeSet::new();
        for Feature { area, .. } in &mut layer.features {
            odd.extend(area.service_uri.take_if(|uri| uri.parse::<Destination>().is_err()));
        }
        self.warn(path, std::mem::take(&mut layer.warnings));
        self.warn(
            path,
            (!odd.is_empty()).then(|| {
                format!("a ServiceURI that is no SIP or tel URI is left out: {}", some_of(odd))
            }),
        );
        Ok(layer)
    }

    /// A layer for all PSAPs.
    pub fn add_layer(&mut self, name: &Spanned<PathBuf>) -> Result<(), Problem> {
        if !self.is_wanted {
            return Ok(());
        }
        let path = self.folder.join(name.get_ref());
        let (layer, field) = (self.layer(&path).map_err(at(name))?, self.agency_field.clone());
        let nameless =
            layer.features.iter().filter(|feature| feature.fields.get(&field).is_none()).count();
        if nameless == layer.features.len() {
            let fields: BTreeSet<_> = layer
                .features
                .iter()
                .flat_map(|feature| &feature.fields.0)
                .map(|(name, _)| name)
                .collect();
            let cause = format!(
                "{}: no feature has {field}; set boundaries_by to one of its fields: {}",
                path.display(),
                some_of(fields)
            );
            return Err(at(name)(cause));
        }
        self.warn(
            &path,
            (nameless > 0)
                .then(|| format!("{} skipped for having no {field}", count(nameless, "feature"))),
        );
        for Feature { fields, area } in layer.features {
            if let Some(agency) = fields.get(&field) {
                self.shared
                    .entry(agency.to_lowercase())
                    .or_insert_with(|| (agency.into(), Vec::new()))
                    .1
                    .push(area);
            }
        }
        Ok(())
    }

    /// Takes the ids and agencies of all PSAPs, so that one's features are known in another's file.
    pub fn introduce<'n>(&mut self, names: impl Iterator<Item = &'n String>) {
        self.configured.extend(names.map(|name| name.trim().to_lowercase()));
    }

    /// A PSAP's areas: those of its own file, or else its agency's in the layers.
    pub fn areas_of(
        &mut self,
        id: &str,
        agency: Option<&str>,
        file: Option<&Spanned<PathBuf>>,
    ) -> Result<Vec<Area>, Problem> {
        let agency = agency.unwrap_or(id).trim().to_lowercase();
        let shared = self.shared.get(&agency).map(|(_, areas)| areas.clone());
        self.claimed.insert(agency.clone());
        let Some(name) = file.filter(|_| self.is_wanted) else {
            return Ok(shared.unwrap_or_default());
        };
        let path = self.folder.join(name.get_ref());
        let layer =
            self.own.remove(&path).map_or_else(|| self.layer(&path), Ok).map_err(at(name))?;
        let owner =
            Owner { id, agency: &agency, field: &self.agency_field, configured: &self.configured };
        let Share { areas, warning, is_common } = owner
            .share(&layer.features)
            .map_err(|cause| at(name)(format!("{} {cause}", path.display())))?;
        let warning = warning.map(|warning| format!("{}: {warning}", path.display()));
        self.warnings.extend(warning.filter(|warning| !self.warnings.contains(warning)));
        // A file of one PSAP is not needed again.
        self.own.extend(is_common.then_some((path, layer)));
        Ok(areas)
    }

    /// Lets go of the layers, and names their features that belong to no PSAP.
    pub fn close_layers(&mut self) {
        let (now, shared) = (clock::now(), std::mem::take(&mut self.shared));
        let matters =
            |areas: &[Area]| areas.iter().any(|area| area.expire.is_none_or(|expire| now < expire));
        let unclaimed = shared
            .iter()
            .filter(|(agency, (_, areas))| !self.claimed.contains(*agency) && matters(areas));
        let names: Vec<_> = unclaimed.map(|(_, (name, _))| name).collect();
        self.warnings.extend((!names.is_empty()).then(|| {
            format!(
                "routing.boundaries has areas of agencies that are no PSAP's agency_id: {}",
                some_of(names)
            )
        }));
        self.own.clear();
    }

    pub fn cell_sites(
        &mut self,
        name: Option<Spanned<PathBuf>>,
    ) -> Result<(CellSites, Option<Reading>), Problem> {
        let Some(name) = name.filter(|_| self.is_wanted) else { return Ok(Default::default()) };
        let path = self.folder.join(name.get_ref());
        let read = |bytes: Vec<u8>| {
            formats::cell_sites(&bytes).map_err(|cause| format!("{}: {cause}", path.display()))
        };
        let (sites, mut reading) = self.bytes(&path).and_then(read).map_err(at(&name))?;
        self.warn(&path, std::mem::take(&mut reading.warnings));
        Ok((sites, Some(reading)))
    }

    pub fn take_warnings(&mut self) -> Vec<String> {
        super::value::first_few(std::mem::take(&mut self.warnings), "warnings about data files")
    }
}
