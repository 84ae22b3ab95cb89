//! Settings from flags, variables and a TOML file. A flag beats a variable, which beats the file.

mod field;
mod file;
pub mod keys;
mod origin;
mod values;

use std::path::PathBuf;

use clap::{Arg, ArgAction, ArgMatches, ValueHint, value_parser};

pub use self::origin::ConfigError;

use self::field::Shape;
use self::keys::Key;
use self::origin::{Given, Origin};
use self::values::{Config, Remote};
use super::client::Client;
use crate::daemon::SettingsError;

const CONFIG_VARIABLE: &str = "FLOORGATE_CONFIG";

/// `--config` and a flag for each of `keys`.
pub fn flags(keys: &'static [Key]) -> impl Iterator<Item = Arg> {
    let config = Arg::new("config")
        .long("config")
        .value_name("FILE")
        .value_parser(value_parser!(PathBuf))
        .help(format!("Read settings from this TOML file [env: {CONFIG_VARIABLE}]"));
    [config].into_iter().chain(keys.iter().map(flag)).map(|flag| flag.help_heading("Settings").global(true))
}

fn flag(key: &Key) -> Arg {
    let mut defaults = Config::default();
    let field = (key.field)(&mut defaults);
    let help = match field.show() {
        default if default.is_empty() || field.shape() == Shape::Switch => key.help.into(),
        default => format!("{} [default: {default}]", key.help),
    };
    let hint = if key.placeholder == "FILE" { ValueHint::FilePath } else { ValueHint::Unknown };
    let flag = Arg::new(key.name).long(key.flag()).value_name(key.placeholder).value_hint(hint).help(help);
    match field.shape() {
        Shape::Single => flag.overrides_with(key.name),
        Shape::List => flag.action(ArgAction::Append),
        Shape::Switch => flag.num_args(0..=1).default_missing_value("true"),
    }
}

/// All that was said about `keys`, weakest first.
pub struct Sources {
    keys: &'static [Key],
    given: Vec<Given>,
}

impl Sources {
    pub fn gather(keys: &'static [Key], flags: &ArgMatches) -> Result<Self, ConfigError> {
        let path = match flags.get_one::<PathBuf>("config") {
            Some(path) => Some(path.clone()),
            None => variable(CONFIG_VARIABLE)?.map(PathBuf::from),
        };
        let mut given = path.as_deref().map(file::read).transpose()?.unwrap_or_default();
        for key in keys {
            if let Some(text) = variable(&key.variable())? {
                let texts = file::list(&text).unwrap_or_else(|| vec![text]);
                given.push(Given { name: key.name, texts, origin: Origin::Variable(key.variable()) });
            }
            if let Some(texts) = flags.get_many::<String>(key.name) {
                let texts = texts.cloned().collect();
                given.push(Given { name: key.name, texts, origin: Origin::Flag(key.flag()) });
            }
        }
        Ok(Self { keys, given })
    }

    /// Where the value that counts came from, unless it is the default.
    pub fn origin(&self, name: &str) -> Option<&Origin> {
        self.strongest(name).map(|given| &given.origin)
    }

    fn strongest(&self, name: &str) -> Option<&Given> {
        self.given.iter().rfind(|given| given.name == name)
    }

    pub fn config(&self) -> Result<Config, ConfigError> {
        let mut config = Config::default();
        for key in self.keys {
            if let Some(given) = self.strongest(key.name) {
                let set = (key.field)(&mut config).set(&given.texts);
                set.map_err(|message| self.locate(SettingsError { key: key.name, message }))?;
            }
        }
        Ok(config)
    }

    /// Adds where the setting at fault was made.
    pub fn locate(&self, error: SettingsError) -> ConfigError {
        match self.origin(error.key) {
            Some(flag @ Origin::Flag(_)) => ConfigError::new(flag, error.message),
            Some(origin) => ConfigError::new(origin, error),
            None => ConfigError(error.to_string()),
        }
    }
}

/// The client that the flags of [`keys::REMOTE`] describe.
pub fn client(flags: &ArgMatches) -> Result<Client, ConfigError> {
    let sources = Sources::gather(keys::REMOTE, flags)?;
    let Remote { mut control, token_file, ca_file } = sources.config()?.remote;
    if !control.contains("://") && (ca_file.is_some() || sources.origin("tls_cert").is_some()) {
        control.insert_str(0, "https://");
    }
    Client::new(&control, token_file.as_deref(), ca_file.as_deref())
        .map_err(|error| ConfigError(error.to_string()))
}

/// An empty variable is an unset one.
fn variable(name: &str) -> Result<Option<String>, ConfigError> {
    let value = std::env::var_os(name).filter(|value| !value.is_empty());
    value.map(|value| value.into_string().map_err(|_| ConfigError::new(name, "it is not UTF-8"))).transpose()
}

/// Variables that look like slips, each with the one that was probably meant. They are no error, since
/// Kubernetes sets such names for any service called floorgate.
pub fn misspelt_variables() -> impl Iterator<Item = (String, String)> {
    std::env::vars_os().filter_map(|(name, _)| {
        let name = name.into_string().ok()?;
        let meant = keys::nearest(name.strip_prefix("FLOORGATE_")?)?.variable();
        (name != meant && strsim::levenshtein(&name, &meant) <= 2).then_some((name, meant))
    })
}
