//! `floorgate doctor`: whether these settings can work here, and how to mend what cannot.

mod finding;
mod machine;
mod outputs;
mod xdp;

use clap::ArgMatches;

use self::finding::Finding;
use super::config::{self, Sources, keys};
use super::failure::{Failure, Outcome};
use super::terminal::{say, table};

#[derive(clap::Args)]
#[command(args = config::flags(keys::SERVE))]
pub struct Doctor {}

impl Doctor {
    pub fn run(self, flags: &ArgMatches) -> Outcome {
        let sources = Sources::gather(keys::SERVE, flags)?;
        let gateway = sources.config()?.gateway;
        gateway.check().map_err(|error| sources.locate(error))?;
        let webhooks = gateway.webhook_receivers().map_err(|error| sources.locate(error))?;

        let mut findings = machine::findings(&gateway);
        findings.push(("store", outputs::store(&gateway)));
        findings.push(("archive", outputs::archive(&gateway)));
        findings.extend(webhooks.iter().map(|receiver| ("webhook", outputs::webhook(receiver))));
        report(&findings)
    }
}

fn report(findings: &[(&str, Finding)]) -> Outcome {
    let mut rows = Vec::new();
    for (subject, finding) in findings {
        let (verdict, what, fix) = match finding {
            Finding::Good(what) => ("ok", what, None),
            Finding::Warning { what, fix } => ("WARN", what, Some(fix)),
            Finding::Fault { what, fix } => ("FAIL", what, Some(fix)),
        };
        rows.push(vec![verdict.into(), subject.to_string(), what.clone()]);
        rows.extend(fix.map(|fix| vec![String::new(), "  fix:".into(), fix.clone()]));
    }
    table(rows)?;
    if findings.iter().any(|(_, finding)| matches!(finding, Finding::Fault { .. })) {
        return Err(Failure::runtime("the gateway cannot work here with these settings"));
    }
    if findings.iter().any(|(_, finding)| matches!(finding, Finding::Warning { .. })) {
        say("")?;
        say("Limits are this shell's. Put sysctls in /etc/sysctl.d/60-floorgate.conf to keep them.")?;
    }
    Ok(())
}
