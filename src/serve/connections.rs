//! Bounds a server's connections, so that idle clients cannot use up the files that the daemon may open.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::task::{Context, Poll};
use std::time::Duration;

use axum::serve::Listener;
use futures_util::task::AtomicWaker;
use rustix::process::{Resource, getrlimit};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep_until, timeout};
use tonic::transport::server::{Connected, TcpConnectInfo};

/// A connection is closed once nothing has been sent either way for this long. gRPC's keepalives come far more often.
const IDLE_TIMEOUT: Duration = Duration::from_secs(120);
const SWEEP_INTERVAL: Duration = Duration::from_secs(10);
/// A connection that has been told to close does so at once, unless it is waiting for a call to be answered.
const CLOSING_PATIENCE: Duration = Duration::from_millis(50);
const MAX_FILES_USED: u64 = 65_536;

/// This is how many connections each server may have. The other files are kept for sources, outputs and the state.
pub struct ConnectionLimits {
    pub grpc: usize,
    pub http: usize,
}

impl ConnectionLimits {
    pub fn of_this_process() -> Self {
        let files = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX).min(MAX_FILES_USED) as usize;
        Self { grpc: files / 4, http: files / 2 }
    }
}

/// A bounded listener makes room for a new connection by closing the one that has been idle for longest.
pub struct BoundedListener {
    tcp: TcpListener,
    places: Arc<Semaphore>,
    open: Vec<Weak<Activity>>,
    /// A connection that is waiting for its place. It is kept here, so that `accept` can be cancelled.
    arrived: Option<(TcpStream, SocketAddr)>,
    next_sweep: Instant,
}

/// This is what a connection shares with its listener.
struct Activity {
    latest: Mutex<Instant>,
    is_closing: AtomicBool,
    waker: AtomicWaker,
}

/// A connection is a socket that its listener can close.
pub struct Connection {
    stream: TcpStream,
    activity: Arc<Activity>,
    _place: OwnedSemaphorePermit,
}

impl BoundedListener {
    pub fn new(tcp: TcpListener, max_connections: usize) -> Self {
        let places = Arc::new(Semaphore::new(max_connections));
        Self { tcp, places, open: Vec::new(), arrived: None, next_sweep: Instant::now() }
    }

    fn activities(&mut self) -> impl Iterator<Item = Arc<Activity>> {
        self.open.retain(|activity| activity.strong_count() > 0);
        self.open
            .iter()
            .filter_map(Weak::upgrade)
            .filter(|activity| !activity.is_closing.load(Ordering::Relaxed))
    }

    async fn await_arrival(&mut self) {
        while self.arrived.is_none() {
            tokio::select! {
                arrived = Listener::accept(&mut self.tcp) => self.arrived = Some(arrived),
                () = sleep_until(self.next_sweep) => {
                    self.next_sweep = Instant::now() + SWEEP_INTERVAL;
                    for activity in self.activities().filter(|activity| activity.latest().elapsed() >= IDLE_TIMEOUT) {
                        activity.close();
                    }
                }
            }
        }
    }
}

impl Listener for BoundedListener {
    type Io = Connection;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Connection, SocketAddr) {
        loop {
            self.await_arrival().await;
            if self.places.available_permits() == 0
                && let Some(idlest) = self.activities().min_by_key(|activity| activity.latest())
            {
                idlest.close();
            }
            if let Ok(Ok(place)) = timeout(CLOSING_PATIENCE, self.places.clone().acquire_owned()).await
                && let Some((stream, address)) = self.arrived.take()
                && stream.set_nodelay(true).is_ok()
            {
                let activity = Arc::new(Activity {
                    latest: Mutex::new(Instant::now()),
                    is_closing: AtomicBool::new(false),
                    waker: AtomicWaker::new(),
                });
                self.open.push(Arc::downgrade(&activity));
                return (Connection { stream, activity, _place: place }, address);
            }
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.tcp.local_addr()
    }
}

impl Activity {
    fn latest(&self) -> Instant {
        *self.latest.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn close(&self) {
        self.is_closing.store(true, Ordering::Relaxed);
        self.waker.wake();
    }
}

impl Connection {
    /// Reads or writes, unless the connection has been told to close.
    fn transfer<T>(
        &mut self,
        context: &mut Context,
        act: impl FnOnce(Pin<&mut TcpStream>, &mut Context) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        self.activity.waker.register(context.waker());
        if self.activity.is_closing.load(Ordering::Relaxed) {
            return Poll::Ready(Err(io::ErrorKind::TimedOut.into()));
        }
        let outcome = act(Pin::new(&mut self.stream), context);
        if outcome.is_ready() {
            *self.activity.latest.lock().unwrap_or_else(PoisonError::into_inner) = Instant::now();
        }
        outcome
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        self.transfer(context, |stream, context| stream.poll_read(context, buffer))
    }
}

impl AsyncWrite for Connection {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.transfer(context, |stream, context| stream.poll_write(context, bytes))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}

impl Connected for Connection {
    type ConnectInfo = TcpConnectInfo;

    fn connect_info(&self) -> TcpConnectInfo {
        self.stream.connect_info()
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncReadExt;

    use super::*;

    #[tokio::test]
    async fn an_idle_connection_is_closed_and_one_that_is_in_use_is_not() {
        let mut listener = BoundedListener::new(TcpListener::bind("127.0.0.1:0").await.unwrap(), 10);
        let address = listener.local_addr().unwrap();
        let _clients =
            [TcpStream::connect(address).await.unwrap(), TcpStream::connect(address).await.unwrap()];
        let (mut idle, _) = listener.accept().await;
        let (used, _) = listener.accept().await;
        *idle.activity.latest.lock().unwrap() -= IDLE_TIMEOUT;
        listener.next_sweep = Instant::now();
        tokio::spawn(async move { listener.accept().await });
        assert_eq!(idle.read_u8().await.unwrap_err().kind(), io::ErrorKind::TimedOut);
        assert!(!used.activity.is_closing.load(Ordering::Relaxed));
    }
}
