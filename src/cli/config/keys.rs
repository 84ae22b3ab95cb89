//! Every setting, once. Its flag, variable, help and default all come from this table.

use super::field::Field;
use super::values::Config;

pub struct Key {
    /// As the file spells it.
    pub name: &'static str,
    pub placeholder: &'static str,
    pub help: &'static str,
    pub field: fn(&mut Config) -> &mut dyn Field,
}

impl Key {
    pub fn flag(&self) -> String {
        self.name.replace('_', "-")
    }

    pub fn variable(&self) -> String {
        format!("FLOORGATE_{}", self.name.to_uppercase())
    }
}

/// Each line has the struct within [`Config`], its field, the placeholder and the help.
macro_rules! keys {
    ($($($part:ident).+ : $name:ident $placeholder:literal $help:literal;)*) => {
        &[$(Key {
            name: stringify!($name),
            placeholder: $placeholder,
            help: $help,
            field: |config| &mut config.$($part).+.$name,
        }),*]
    };
}

pub const SERVE: &[Key] = keys! {
    gateway.api: control "IP:PORT" "Where the HTTP API listens";
    gateway.registry: media_address "IP" "Where media sockets bind; once for IPv4, once for IPv6";
    gateway.registry: advertise "IP" "The address written into SDP behind a 1:1 NAT; one for each family";
    gateway.registry: network "NAME=IP[@ADVERTISED]" "Another media address, which a leg asks for by name; once for each name and family";
    gateway.registry: ports "FIRST-LAST" "The range that the workers' port pools come from";
    gateway.registry: pool_size "N" "Port sets in each worker's pool; it caps the phones behind one address";
    gateway.registry: workers "N" "Worker threads; otherwise one for each of --cpus, or for each usable CPU but one";
    gateway.registry: cpus "LIST" "The CPUs to pin workers to, such as 2-5,8";
    gateway.registry: io "auto|uring|mmsg" "How datagrams are read; auto is io_uring, or mmsg with a warning";
    gateway.registry: xdp "IFACE" "Send through AF_XDP on this interface, which may be a bond or a VLAN";
    gateway.registry: xdp_mode "copy|zerocopy|auto" "How AF_XDP sends; auto is zerocopy, or copy with a warning";
    gateway.registry: gather "DURATION" "How long a busy worker lets voice gather, to wake less often; 0 for never";
    gateway.registry: dscp_voice "0-63" "The DSCP of voice packets";
    gateway.registry: dscp_floor "0-63" "The DSCP of floor control messages";
    gateway.registry: allowed_peers "NETWORK" "Send media only to these networks, such as 10.0.0.0/8";
    gateway.store: state "DIR|redis://..." "Keep calls across restarts; without it they live in memory";
    gateway.store: state_name "NAME" "What this gateway and its standby call their state in a shared Redis";
    gateway.registry: floating "BOOL" "The media address moves between machines: serve while this one holds it. Needs Redis";
    gateway.archive: archive "DIR" "Keep who talked when, and the voice of calls that ask to be recorded";
    gateway.archive: archive_days "N" "Delete what is older from the archive; 0 for never";
    gateway.archive: archive_size "SIZE" "Delete the oldest when the archive is larger";
    gateway.api: token_file "FILE" "The API's token; required unless --control is loopback";
    gateway.api: tls_cert "FILE" "Serve the API over TLS with this PEM certificate chain";
    gateway.api: tls_key "FILE" "The PEM private key of --tls-cert";
    gateway: webhook "URL" "Also POST each event there";
    gateway: drain_timeout "DURATION" "How long running calls may go on after SIGTERM";
    gateway.registry: max_calls "N" "Refuse calls beyond this many";
    gateway.registry: max_participants "N" "Refuse participants beyond this many; a session counts as one, and its call as another";
    gateway.api: max_connections "N" "The most open connections to the API";
    log: log_level "LEVEL" "off, error, warn, info, debug or trace";
    log: log_format "text|json" "The form of the log, which goes to standard error";
};

/// What `ctl` and `top` read.
pub const REMOTE: &[Key] = keys! {
    remote: control "ADDRESS" "The gateway's API: HOST:PORT, or an http or https URL";
    remote: token_file "FILE" "The API's token";
    remote: ca_file "FILE" "Check the gateway's certificate against this PEM file, not the system's";
};

/// One file serves the gateway and its tools alike.
pub fn all() -> impl Iterator<Item = &'static Key> {
    SERVE.iter().chain(REMOTE)
}

/// The key that `name` is most likely a slip for.
pub fn nearest(name: &str) -> Option<&'static Key> {
    let name = name.to_lowercase().replace('-', "_");
    let likeness = all().map(|key| (strsim::jaro_winkler(&name, key.name), key));
    likeness.filter(|(score, _)| *score > 0.75).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, key)| key)
}
