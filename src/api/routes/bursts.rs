//! The routes of the talk history and its recordings.

use std::io::{self, BufWriter, Write};
use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::stream;
use tokio::sync::{Semaphore, mpsc};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::api::extract::{Ids, Parameters};
use crate::api::json::{AudioChoice, BurstFilter, BurstPage, FileFormat};
use crate::api::problem::Problem;
use crate::archive::{Archive, ArchiveError, Recording};
use crate::audio::Decoder;
use crate::telemetry::write_recording;
use crate::wire::sdp::Encoding;

/// Each has a thread, and its burst's packets in memory.
const MAX_DOWNLOADS: usize = 16;
const CHUNK_BYTES: usize = 64 << 10;
/// A client that reads nothing for this long gives its turn up.
const STALL_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub struct Bursts {
    archive: Option<Archive>,
    downloads: Arc<Semaphore>,
}

impl Bursts {
    pub fn routes(archive: Option<Archive>) -> OpenApiRouter {
        let state = Self { archive, downloads: Arc::new(Semaphore::new(MAX_DOWNLOADS)) };
        OpenApiRouter::new().routes(routes!(list_bursts)).routes(routes!(burst_audio)).with_state(state)
    }

    fn archive(&self) -> Result<&Archive, Problem> {
        self.archive.as_ref().ok_or_else(|| missing("this gateway has no archive: start it with --archive"))
    }
}

fn missing(why: impl Into<String>) -> Problem {
    Problem::new(StatusCode::NOT_FOUND, why)
}

fn unreadable(error: ArchiveError) -> Problem {
    Problem::unavailable(format!("the archive cannot be read: {error}"))
}

/// List the talk bursts that have ended, in pages, in order of their start
#[utoipa::path(get, path = "/v1/bursts", params(BurstFilter), responses(
    (status = OK, description = "A page", body = BurstPage),
))]
async fn list_bursts(
    State(bursts): State<Bursts>,
    Parameters(filter): Parameters<BurstFilter>,
) -> Result<Json<BurstPage>, Problem> {
    let query = filter.try_into()?;
    Ok(Json(bursts.archive()?.list(query).await.map_err(unreadable)?.into()))
}

/// Get a recorded burst's voice
#[utoipa::path(get, path = "/v1/bursts/{burst}/audio", params(AudioChoice), responses(
    (status = OK, description = "A file", content(("audio/wav"), ("audio/AMR-WB"), ("application/x-pcapng"))),
))]
async fn burst_audio(
    State(bursts): State<Bursts>,
    Ids(id): Ids<String>,
    Parameters(AudioChoice { format }): Parameters<AudioChoice>,
) -> Result<Response, Problem> {
    let (archive, unknown) = (bursts.archive()?, || missing(format!("there is no burst {id:?}")));
    let id: u64 = id.parse().map_err(|_| unknown())?;
    let busy = |_| Problem::unavailable(format!("{MAX_DOWNLOADS} recordings are being sent already"));
    let turn = bursts.downloads.clone().try_acquire_owned().map_err(busy)?;
    let recording = archive.recording(id).await.map_err(unreadable)?.ok_or_else(unknown)?;
    let file = tokio::task::spawn_blocking(move || prepare(recording, format)).await;
    let File { content_type, extension, len, write } =
        file.map_err(|error| Problem::unavailable(error.to_string()))??;

    let (sender, receiver) = mpsc::channel(4);
    tokio::task::spawn_blocking(move || {
        let (_turn, mut out) = (turn, BufWriter::with_capacity(CHUNK_BYTES, Download(sender)));
        if let Err(error) = write(&mut out).and_then(|()| out.flush()) {
            tracing::debug!(burst = id, "a recording was not sent to its end: {error}");
        } else {
            let _ = out.get_mut().send(None);
        }
    });
    // Without its end, the connection is cut, so that half a file is not taken for a whole one.
    let chunks = stream::unfold(receiver, async |mut receiver| {
        let chunk = receiver.recv().await.ok_or(io::Error::from(io::ErrorKind::UnexpectedEof)).transpose()?;
        Some((chunk, receiver))
    });
    let headers = [
        (header::CONTENT_TYPE, content_type.into()),
        (header::CACHE_CONTROL, "no-store".into()),
        (header::CONTENT_DISPOSITION, format!("attachment; filename=burst-{id}.{extension}")),
    ];
    let mut response = (headers, Body::from_stream(chunks)).into_response();
    response.headers_mut().extend(len.map(|len| (header::CONTENT_LENGTH, HeaderValue::from(len))));
    Ok(response)
}

type WriteFile = Box<dyn FnOnce(&mut BufWriter<Download>) -> io::Result<()> + Send>;

/// A file that is written as it is sent, since an hour of WAV has over 100 MB.
struct File {
    content_type: &'static str,
    extension: &'static str,
    len: Option<u64>,
    write: WriteFile,
}

fn prepare(recording: Recording, format: FileFormat) -> Result<File, Problem> {
    match &recording {
        Recording { burst, .. } if !burst.recorded => return Err(missing("that burst was not recorded")),
        Recording { packets, removed_packets: 1.., .. } if packets.is_empty() => {
            return Err(missing("that burst's voice has been removed from the archive's folder"));
        }
        _ => {}
    }
    let file = |content_type, extension, len, write| Ok(File { content_type, extension, len, write });
    let refuse = |why| Problem::invalid("format", format_args!("{why}; ask for pcapng"));
    if format == FileFormat::Pcapng {
        let write: WriteFile = Box::new(move |out| write_recording(&recording.packets, out));
        return file("application/x-pcapng", "pcapng", None, write);
    }
    let sound = recording.into_sound().map_err(refuse)?;
    match (format, sound.encoding) {
        (FileFormat::Awb, Encoding::AmrWb) => {
            file("audio/AMR-WB", "awb", None, Box::new(move |out| sound.write_awb(out)))
        }
        (FileFormat::Awb, other) => {
            Err(Problem::invalid("format", format_args!("the voice is {}; ask for wav", other.codec())))
        }
        (_, encoding) => {
            let decoder = Decoder::new(encoding).map_err(|missing| refuse(missing.to_string()))?;
            file(
                "audio/wav",
                "wav",
                Some(sound.wav_len()),
                Box::new(move |out| sound.write_wav(decoder, out)),
            )
        }
    }
}

/// The thread's end of a reply's body.
struct Download(mpsc::Sender<Option<Bytes>>);

impl Download {
    /// `None` is the file's end.
    fn send(&self, chunk: Option<Bytes>) -> io::Result<()> {
        let sending = self.0.send_timeout(chunk, STALL_TIMEOUT);
        tokio::runtime::Handle::current().block_on(sending).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }
}

impl Write for Download {
    fn write(&mut self, octets: &[u8]) -> io::Result<usize> {
        self.send(Some(Bytes::copy_from_slice(octets))).map(|()| octets.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
