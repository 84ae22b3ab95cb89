//! `floorgate serve`.

use clap::ArgMatches;

use super::config::{self, Sources, keys};
use super::failure::{Failure, Outcome};
use super::terminal::{say, table};
use crate::api::Credentials;
use crate::daemon::{self, ServeError};

#[derive(clap::Args)]
#[command(args = config::flags(keys::SERVE))]
pub struct Serve {
    /// Check the settings, print each with its source, and exit
    #[arg(long)]
    check: bool,
    /// Serve for the parent process while it restarts
    #[arg(long, hide = true)]
    stand_in: bool,
}

impl Serve {
    pub fn run(self, flags: &ArgMatches) -> Outcome {
        let sources = Sources::gather(keys::SERVE, flags)?;
        let mut config = sources.config()?;
        config.log.start();
        for (variable, meant) in config::misspelt_variables() {
            tracing::warn!("{variable} is not a setting; did you mean {meant}?");
        }
        config.gateway.check().map_err(|error| sources.locate(error))?;
        if !self.check {
            return daemon::serve(&config.gateway, self.stand_in).map_err(|error| match error {
                ServeError::Settings(error) => sources.locate(error).into(),
                error => Failure::runtime(error),
            });
        }
        if self.stand_in {
            let credentials = Credentials::read(&config.gateway.api).map_err(Failure::runtime)?;
            return Ok(say(serde_json::json!(credentials.contact()))?);
        }
        table(keys::SERVE.iter().map(|key| {
            let value = (key.field)(&mut config).show();
            let origin = sources.origin(key.name).map_or("default".into(), ToString::to_string);
            vec![key.name.into(), if value.is_empty() { "-".into() } else { value }, origin]
        }))?;
        Ok(say("The settings are valid.")?)
    }
}
