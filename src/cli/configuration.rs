//! Finds and loads the configuration that a command is to use.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Result, ensure};

use crate::config::{self, Config};

pub fn path(file: Option<&Path>) -> Result<PathBuf> {
    let default = config::default_path();
    ensure!(
        file.is_some() || default.exists(),
        "there is no configuration at {}; run `lrf serve` once, or give --config",
        default.display()
    );
    Ok(file.map_or(default, PathBuf::from))
}

/// The configuration without its boundaries and cell sites, which few commands need.
pub fn load(file: Option<&Path>) -> Result<Arc<Config>> {
    Ok(Config::load_without_data(&path(file)?)?.into())
}
