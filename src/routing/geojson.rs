//! Reads GeoJSON as GIS tools export it, a feature a line too, and Esri's JSON.

use serde::Deserialize;
use serde_json::{Value, value::RawValue};

use super::{Fields, Layer, Ring, crs_named};
use crate::geo::Crs;

/// RFC 8142 puts it before each feature.
const RECORD_SEPARATOR: char = '\u{1e}';

/// Only one feature at a time is unpacked, since a country's would take gigabytes.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Collection<'a> {
    #[serde(borrow)]
    features: Option<Vec<&'a RawValue>>,
    #[serde(default, alias = "spatialReference")]
    crs: Value,
    #[serde(default)]
    properties: Value,
    #[serde(default)]
    exceeded_transfer_limit: Value,
    #[serde(default)]
    number_matched: Value,
    #[serde(default)]
    error: Value,
    #[serde(default, rename = "type")]
    kind: Value,
}

impl Layer {
    pub fn from_json(text: &str) -> Result<Self, String> {
        Self::from_documents(text).or_else(|cause| Self::from_lines(text).ok_or(cause))?.finish()
    }

    fn from_documents(text: &str) -> Result<Self, String> {
        let mut layer = Self::default();
        for record in text.split(RECORD_SEPARATOR) {
            for document in serde_json::Deserializer::from_str(record).into_iter::<&RawValue>() {
                let document = document.map_err(|error| match error.is_eof() {
                    true => "the JSON ends too early; the download may have been cut short".into(),
                    false => format!("not JSON: {error}"),
                })?;
                layer.add_document(document)?;
            }
        }
        Ok(layer)
    }

    /// With a feature on each line, a damaged one costs only itself. `None` where any number may be
    /// missing: most lines are no features, a line holds several, or the file ends within one.
    fn from_lines(text: &str) -> Option<Self> {
        let (mut layer, mut damaged, mut is_cut) = (Self::default(), 0, false);
        for line in text.split(['\n', RECORD_SEPARATOR]).filter(|line| !line.trim().is_empty()) {
            let document = serde_json::from_str::<&RawValue>(line);
            is_cut = document.as_ref().is_err_and(serde_json::Error::is_eof);
            let before = layer.features.len();
            let added = document
                .map_err(|_| "its line is not JSON".into())
                .and_then(|document| layer.add_document(document));
            if layer.features.len() > before + usize::from(added.is_ok()) {
                return None;
            }
            if let Err(cause) = added {
                damaged += 1;
                layer.add(Fields::default(), Err(cause), None);
            }
        }
        (!is_cut && layer.features.len() > damaged).then_some(layer)
    }

    fn add_document(&mut self, document: &RawValue) -> Result<(), String> {
        let unreadable = |error| format!("not GeoJSON: {error}");
        if document.get().starts_with('[') {
            let features: Vec<&RawValue> =
                serde_json::from_str(document.get()).map_err(unreadable)?;
            return features.iter().try_for_each(|feature| self.add_feature(feature, None));
        }
        let all: Collection = serde_json::from_str(document.get()).map_err(unreadable)?;
        if all.kind == "Topology" {
            return Err("it is TopoJSON; convert it with `ogr2ogr out.gpkg FILE`".into());
        }
        if !all.error.is_null() {
            return Err("it is a server's error message, not a layer; download it again".into());
        }
        let Some(features) = all.features else { return self.add_feature(document, None) };
        let is_cut = [&all.exceeded_transfer_limit, &all.properties["exceededTransferLimit"]]
            .contains(&&Value::Bool(true));
        if is_cut
            || all.number_matched.as_u64().is_some_and(|matched| matched > features.len() as u64)
        {
            self.warnings.push(format!(
                "the download is incomplete: the server stopped after {} features (exceededTransferLimit or numberMatched)",
                features.len()
            ));
        }
        let crs = crs(&all.crs)?.flatten();
        features.iter().try_for_each(|feature| self.add_feature(feature, crs.as_ref()))
    }

    /// A bare geometry will do. Points and lines, such as labels, are passed over.
    fn add_feature(&mut self, feature: &RawValue, inherited: Option<&Crs>) -> Result<(), String> {
        let feature: Value =
            serde_json::from_str(feature.get()).map_err(|error| format!("not GeoJSON: {error}"))?;
        let geometry = feature.get("geometry").unwrap_or(&feature);
        let named = [&geometry["crs"], &geometry["spatialReference"], &feature["crs"]]
            .into_iter()
            .find(|crs| !crs.is_null());
        let own = named.map(crs).transpose()?.flatten();
        let members = feature["properties"].as_object().or(feature["attributes"].as_object());
        let fields = members.into_iter().flatten().filter_map(|(name, value)| match value {
            Value::String(text) => Some((name.clone(), text.clone())),
            Value::Number(number) => Some((name.clone(), number.to_string())),
            _ => None,
        });
        self.add(
            Fields(fields.collect()),
            parts(geometry),
            own.as_ref().map_or(inherited, Option::as_ref),
        );
        Ok(())
    }
}

/// `None` where there is no such member, and `Some(None)` for WGS84.
fn crs(member: &Value) -> Result<Option<Option<Crs>>, String> {
    let properties = &member["properties"];
    let names =
        [member, &properties["name"], &properties["code"], &member["latestWkid"], &member["wkid"]];
    let name = names.into_iter().find_map(|name| {
        name.as_str().map(String::from).or(name.as_u64().map(|code| code.to_string()))
    });
    match name {
        None if member.is_null() => Ok(None),
        name => crs_named(&name.unwrap_or_else(|| member.to_string())).map(Some),
    }
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn parts(geometry: &Value) -> Result<Vec<Vec<Ring>>, String> {
    // A height or a measure may follow, and may be null.
    let corner = |position: &Value| {
        position[0]
            .as_f64()
            .zip(position[1].as_f64())
            .ok_or("a position does not begin with two numbers")
    };
    let rings = |list| {
        items(list).map(|ring| items(ring).map(corner).collect()).collect::<Result<Vec<Ring>, _>>()
    };
    Ok(match geometry["type"].as_str().map(str::to_ascii_lowercase).as_deref() {
        Some("polygon") => vec![rings(&geometry["coordinates"])?],
        Some("multipolygon") => {
            items(&geometry["coordinates"]).map(rings).collect::<Result<_, _>>()?
        }
        Some("geometrycollection") => {
            items(&geometry["geometries"]).map(parts).collect::<Result<Vec<_>, _>>()?.concat()
        }
        _ if geometry.get("curveRings").is_some() => {
            return Err("it has curves; export it with straight lines".into());
        }
        _ => vec![rings(&geometry["rings"])?],
    })
}
