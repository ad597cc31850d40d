//! What the tests of MLP share.

mod damage;
mod reading;
mod requests;
mod writing;

use std::{
    io::Write,
    process::{Command, Stdio},
};

use super::{read::*, *};
use crate::{
    call::{Observation, Position},
    geo::{Coord, Shape},
    xml::parse,
};

const HERE: Coord = Coord { lat: 38.5, lon: -77.25 };
const COORD: &str = "<coord><X>38 30 00.000N</X><Y>77 15 00.000W</Y></coord>";
const TIME: &str = "<time utc_off='+0000'>20260301120000</time>";

/// What xmllint has against a message, by the DTD of `version`.
pub fn invalidity(message: &str, version: Version) -> Option<String> {
    let dtd = format!("{}/dtd/mlp-{}.dtd", env!("CARGO_MANIFEST_DIR"), &version.name()[..3]);
    let mut command = Command::new("xmllint");
    command
        .args(["--nonet", "--noout", "--dtdvalid", &dtd, "-"])
        .stdin(Stdio::piped())
        .stderr(Stdio::piped());
    let mut xmllint = command.spawn().expect("xmllint is installed");
    xmllint.stdin.take().unwrap().write_all(message.as_bytes()).unwrap();
    let output = xmllint.wait_with_output().unwrap();
    // A non-deterministic content model only prints a message, so silence is required too.
    (!output.status.success() || !output.stderr.is_empty())
        .then(|| String::from_utf8_lossy(&output.stderr).into())
}

fn read_report(text: &str) -> Result<(EmergencyReport, Vec<String>), Fault> {
    let (root, mut warnings) = (parse(text).unwrap(), Warnings::default());
    let report = emergency_report(
        &Envelope::open(&root, &mut warnings)?,
        Default::default(),
        &mut warnings,
    )?;
    Ok((report, warnings.into_vec()))
}

fn report_of(entry: &str) -> String {
    format!(
        "<svc_result ver='3.5.0'><emerep ver='3.5.0'><eme_event eme_trigger='EME_ORG'>{entry}</eme_event></emerep></svc_result>"
    )
}

fn read_entry(content: &str) -> (Observation, Vec<String>) {
    let (mut report, warnings) =
        read_report(&report_of(&format!("<eme_pos><msid>12025550101</msid>{content}</eme_pos>")))
            .unwrap();
    (report.observations.remove(0), warnings)
}

fn read_pd(content: &str) -> (Option<Position>, Vec<String>) {
    let (observation, warnings) = read_entry(&format!("<pd>{content}</pd>"));
    (observation.position, warnings)
}

fn read_shape(shape: &str) -> (Option<Shape>, Vec<String>) {
    let (position, warnings) = read_pd(&format!("{TIME}<shape>{shape}</shape>"));
    (position.and_then(|position| position.shape), warnings)
}

fn read_request(header: &str, content: &str) -> Result<LocationRequest, Fault> {
    let root = parse(&format!("<svc_init ver='3.5.0'><hdr ver='3.5.0'>{header}</hdr><eme_lir ver='3.5.0'>{content}</eme_lir></svc_init>")).unwrap();
    location_request(&Envelope::open(&root, &mut Warnings::default())?, &mut Warnings::default())
}
