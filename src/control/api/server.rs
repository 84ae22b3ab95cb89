//! Taking connections, over TCP or TLS, and passing their requests to the routes.

use std::convert::Infallible;
use std::io::{self, Write};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::http::{Request, StatusCode};
use axum::response::{IntoResponse, Response};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use super::clients::Connection;
use super::guard::Guard;
use crate::control::problem::{Problem, ProblemDocument};
use crate::control::shared::{App, lock};
use crate::control::{ServeError, Settings, SettingsError, secrets};

const BACKLOG: u32 = 4096;
/// Bounds a request's head, and what is buffered for a connection.
const BUFFER_BYTES: usize = 64 << 10;
/// The kernel ends a connection whose peer has vanished, or has read nothing of a reply, for this long.
const STALLED: Duration = Duration::from_secs(60);
/// How long the rest of a refused request is read and discarded.
const LINGER: Duration = Duration::from_secs(5);

pub struct Server {
    listener: TcpListener,
    credentials: Credentials,
    hangups: Signal,
}

/// What the token's and the certificate's files held when they were last read.
struct Credentials {
    guard: Guard,
    tls: Option<TlsAcceptor>,
}

impl Credentials {
    fn read(settings: &Settings) -> Result<Self, SettingsError> {
        let token = settings.token_file.as_deref().map(secrets::read_token).transpose()?;
        let files = settings.tls_cert.as_deref().zip(settings.tls_key.as_deref());
        let tls = files.map(|(cert, key)| secrets::read_tls(cert, key)).transpose()?;
        Ok(Self { guard: Guard::new(token.as_deref()), tls: tls.map(TlsAcceptor::from) })
    }
}

/// What every connection's task needs.
struct Site {
    app: App,
    credentials: Mutex<Credentials>,
    routes: TowerToHyperService<Router>,
}

impl Server {
    pub fn bind(settings: &Settings) -> Result<Self, ServeError> {
        let credentials = Credentials::read(settings)?;
        let listener =
            listen(settings.control).map_err(|error| ServeError::Listen(settings.control, error))?;
        Ok(Self { listener, credentials, hangups: signal(SignalKind::hangup())? })
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    pub fn has_tls(&self) -> bool {
        self.credentials.tls.is_some()
    }

    pub async fn run(self, app: App) {
        let Self { listener, credentials, hangups } = self;
        let routes = TowerToHyperService::new(super::router(app.clone()));
        let site = Arc::new(Site { app, credentials: credentials.into(), routes });
        tokio::spawn(site.clone().renew_credentials(hangups));
        loop {
            match listener.accept().await {
                Ok((stream, peer)) => match Connection::admit(&site.app) {
                    Some(connection) => drop(tokio::spawn(site.clone().attend(stream, peer, connection))),
                    None => site.turn_away(&stream),
                },
                Err(error) => {
                    // Nearly always a lack of descriptors, which an idle connection can give back.
                    tracing::warn!("cannot accept a connection: {error}");
                    site.app.clients.evict();
                    sleep(Duration::from_millis(10)).await;
                }
            }
            // A newcomer gets to send its request before a flood of others can push it out.
            tokio::task::yield_now().await;
        }
    }
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    // Accepted sockets inherit these.
    let options = SockRef::from(&socket);
    options.set_tcp_nodelay(true)?;
    options.set_tcp_user_timeout(Some(STALLED))?;
    options.set_tcp_keepalive(&TcpKeepalive::new().with_time(STALLED / 2).with_interval(STALLED / 6))?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

impl Site {
    /// A token or a certificate can be replaced without ending a call.
    async fn renew_credentials(self: Arc<Self>, mut hangups: Signal) {
        while hangups.recv().await.is_some() {
            match Credentials::read(&self.app.settings) {
                Ok(credentials) => {
                    *lock(&self.credentials) = credentials;
                    tracing::info!(
                        "SIGHUP: read any token and TLS files again; other settings need a restart"
                    );
                }
                Err(error) => tracing::error!("SIGHUP: keeping the former token and certificate: {error}"),
            }
        }
    }

    async fn attend(self: Arc<Self>, stream: TcpStream, peer: SocketAddr, connection: Arc<Connection>) {
        let tls = lock(&self.credentials).tls.clone();
        let conversation = async {
            match tls {
                None => self.converse(stream, peer, &connection).await,
                Some(tls) => match tls.accept(stream).await {
                    Ok(stream) => self.converse(stream, peer, &connection).await,
                    Err(error) => tracing::warn!(%peer, "a TLS handshake failed: {error}"),
                },
            }
        };
        tokio::select! {
            () = conversation => {}
            () = connection.unwanted() => {}
        }
    }

    async fn converse(
        &self,
        mut stream: impl AsyncRead + AsyncWrite + Unpin,
        peer: SocketAddr,
        connection: &Arc<Connection>,
    ) {
        let service = service_fn(|request| async move {
            let busy = connection.begin_request();
            let response = self.answer(request, peer).await;
            self.app.clients.count_reply(response.status());
            // The body carries the mark, since a stream keeps its connection busy.
            let keep_busy = move |error| {
                let _ = &busy;
                error
            };
            Ok::<_, Infallible>(response.map(|body| body.map_err(keep_busy)))
        });
        let mut http = http1::Builder::new();
        http.max_buf_size(BUFFER_BYTES).header_read_timeout(None);
        if let Err(error) = http.serve_connection(TokioIo::new(&mut stream), service).await {
            tracing::debug!(%peer, "a connection failed: {error}");
        }
        // Closing with input unread would reset the connection, and the client would not see why.
        let _ = stream.shutdown().await;
        let _ = timeout(LINGER, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
    }

    async fn answer(&self, request: Request<Incoming>, peer: SocketAddr) -> Response {
        let mut request = request.map(Body::new);
        let admission = lock(&self.credentials).guard.admit(&mut request);
        match admission {
            Ok(()) => self.routes.call(request).await.into_response(),
            Err(problem) => {
                // Some clients ask without credentials first, to learn the scheme.
                if problem.status == StatusCode::FORBIDDEN || request.headers().contains_key("authorization")
                {
                    tracing::warn!(%peer, why = problem.detail, "turned a request away");
                }
                problem.into_response()
            }
        }
    }

    /// Says why, if that can be done at no cost, and closes.
    fn turn_away(&self, stream: &TcpStream) {
        let limit = self.app.settings.max_connections;
        tracing::warn!(limit, "turned a connection away: all of max_connections are busy");
        self.app.clients.count_reply(StatusCode::SERVICE_UNAVAILABLE);
        if self.app.settings.tls_cert.is_none() {
            let problem =
                Problem::unavailable(format!("all connections are busy: max_connections is {limit}"));
            let body = serde_json::to_string(&ProblemDocument::from(problem)).unwrap_or_default();
            let reply = format!(
                "HTTP/1.1 503 Service Unavailable\r\ncontent-type: application/problem+json\r\n\
                 content-length: {}\r\nconnection: close\r\n\r\n{body}",
                body.len()
            );
            let _ = (&*SockRef::from(stream)).write(reply.as_bytes());
        }
    }
}
