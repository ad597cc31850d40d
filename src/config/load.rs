//! Reads the configuration's file, and says where in it a mistake is.

use std::path::{Path, PathBuf};

use super::{Config, Secret, resolve};

/// Names the file, and the line where there is one. It never quotes a password.
#[derive(Debug, thiserror::Error)]
#[error("{}{}: {cause}", file.display(), line.map(|line| format!(", line {line}")).unwrap_or_default())]
pub struct Invalid {
    file: PathBuf,
    line: Option<usize>,
    cause: String,
}

impl Invalid {
    fn at(offset: Option<usize>, text: &str, file: &Path, cause: String) -> Self {
        let line = offset
            .map(|offset| 1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count());
        Self { file: file.into(), line, cause }
    }
}

fn text_of(file: &Path) -> Result<String, Invalid> {
    let bytes = std::fs::read(file)
        .map_err(|error| Invalid::at(None, "", file, format!("cannot be read: {error}")))?;
    Ok(crate::xml::decode(&bytes, None).text)
}

fn parse<T: serde::de::DeserializeOwned>(text: &str, file: &Path) -> Result<T, Invalid> {
    toml::from_str(text).map_err(|error| {
        Invalid::at(error.span().map(|span| span.start), text, file, error.message().into())
    })
}

fn folder_of(file: &Path) -> PathBuf {
    std::path::absolute(file)
        .ok()
        .and_then(|file| Some(file.parent()?.to_owned()))
        .unwrap_or_default()
}

impl Config {
    pub fn load(file: &Path) -> Result<Self, Invalid> {
        Self::read(file, true)
    }

    /// For a command that needs neither boundaries nor cell sites, which take seconds to read.
    pub fn load_without_data(file: &Path) -> Result<Self, Invalid> {
        Self::read(file, false)
    }

    /// Where a file's gateway keeps its data, even if other settings in it are wrong.
    pub fn data_dir_of(file: &Path) -> Result<PathBuf, Invalid> {
        #[derive(serde::Deserialize)]
        struct Least {
            data_dir: Option<PathBuf>,
        }
        let Least { data_dir } = parse(&text_of(file)?, file)?;
        Ok(resolve::data_dir(data_dir, &folder_of(file)))
    }

    fn read(file: &Path, with_data: bool) -> Result<Self, Invalid> {
        let mut config = Self::resolved(&text_of(file)?, file, with_data)?;
        if let Some(url) = std::env::var("LRF_DATABASE_URL").ok().filter(|url| !url.is_empty()) {
            let invalid = |cause| Invalid { file: "LRF_DATABASE_URL".into(), line: None, cause };
            config.database_url = Some(resolve::database_url(Secret::new(url)).map_err(invalid)?);
        }
        Ok(config)
    }

    /// `file` names the text in errors, and its folder is where relative paths start.
    pub fn parse(text: &str, file: &Path) -> Result<Self, Invalid> {
        Self::resolved(text, file, true)
    }

    fn resolved(text: &str, file: &Path, with_data: bool) -> Result<Self, Invalid> {
        let config = resolve::resolve(parse(text, file)?, &folder_of(file), with_data);
        let config = config
            .map_err(|problem| Invalid::at(Some(problem.offset), text, file, problem.cause))?;
        Ok(Self { source: Secret::new(text), ..config })
    }
}
