//! Debian's baresip, a SIP phone with G.711 and no floor control. It needs no sound card.

use std::fs;
use std::net::UdpSocket;
use std::process::Command;

use floorgate::audio::wav;
use tempfile::TempDir;

use super::gateway::PortRange;
use super::process::Process;
use super::sound::samples;

pub struct Baresip {
    pub process: Process,
    folder: TempDir,
    /// The first is for SIP, and the last for its keys.
    ports: PortRange,
}

impl Baresip {
    pub fn dial(uri: &str) -> Self {
        Self::dial_saying(uri, &[])
    }

    /// Its microphone picks up these 8 kHz samples. It hangs up at their end.
    pub fn dial_saying(uri: &str, speech: &[i16]) -> Self {
        let (folder, ports) = (TempDir::new().unwrap(), PortRange::claim());
        let (first, last) = (ports.ports.start(), ports.ports.end());
        let microphone = if speech.is_empty() { "aubridge,microphone" } else { "aufile,speech.wav" };
        let config = format!(
            "sip_listen 127.0.0.1:{first}\nnet_interface 127.0.0.1\nrtp_ports {}-{}\ncons_listen 127.0.0.1:{last}\n\
             jitter_buffer_delay 5-10\naudio_player aubridge,speaker\naudio_source {microphone}\n\
             module_path /usr/lib/baresip/modules\nmodule g711.so\nmodule aubridge.so\nmodule aufile.so\n\
             module sndfile.so\nmodule cons.so\nmodule_tmp account.so\nmodule_app menu.so\n",
            first + 2,
            last - 2
        );
        let speech = wav::header(8_000, Some(speech.len() as u64)).into_iter().chain(wav::octets(speech));
        fs::write(folder.path().join("speech.wav"), speech.collect::<Vec<_>>()).unwrap();
        fs::write(folder.path().join("config"), config).unwrap();
        fs::write(folder.path().join("accounts"), "<sip:desk@127.0.0.1>;regint=0\n").unwrap();
        let mut command = Command::new("baresip");
        command.args(["-4", "-f", ".", "-e", &format!("/dial {uri}")]).current_dir(&folder);
        let process = Process::spawn(&mut command);
        process.log_line("Call established");
        Self { process, folder, ports }
    }

    pub fn press(&self, key: char) {
        let keyboard = UdpSocket::bind("127.0.0.1:0").unwrap();
        keyboard.send_to(&[key as u8], ("127.0.0.1", *self.ports.ports.end())).unwrap();
    }

    /// All that has left its jitter buffer and its decoder so far.
    pub fn played(&self) -> Vec<i16> {
        self.dump("-dec.wav")
    }

    /// All that has entered its encoder.
    pub fn sent(&self) -> Vec<i16> {
        self.dump("-enc.wav")
    }

    fn dump(&self, ending: &str) -> Vec<i16> {
        let mut files = fs::read_dir(&self.folder).unwrap().map(|entry| entry.unwrap().path());
        let wav = files.find(|path| path.to_string_lossy().ends_with(ending)).map(|it| fs::read(it).unwrap());
        samples(wav.as_ref().and_then(|wav| wav.get(wav::HEADER_LEN..)).unwrap_or_default())
    }
}
