//! A raw transport that polls.

use std::sync::Arc;
use std::time::Duration;

use flag_repo::{Applied, ErrorKind, Report, Repository, Update};
use tokio::sync::watch;
use tokio::time::sleep;
use transport_testkit::{Error, Fixture, Format, Guarantee, Kit, Transport, async_trait};

const INTERVAL: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    None,
    KeepsARefusedTag,
    MissesChangesWhileReconnecting,
    HidesOutages,
    GivesUp,
    IgnoresVersions,
    NeverConfirms,
    PretendsToRefresh,
    LeavesATaskBehind,
}

#[derive(Clone, Default)]
struct Remote {
    document: String,
    broken: bool,
    /// How many changes have been announced.
    announced: u32,
}

#[derive(Clone)]
struct Follower {
    fault: Fault,
    remote: watch::Sender<Remote>,
}

impl Follower {
    async fn follow(self, repository: Arc<dyn Repository>) -> Result<(), Error> {
        let (mut tag, mut heard) = (None, None);
        loop {
            let remote = self.remote.borrow().clone();
            let has_news = match self.fault {
                Fault::MissesChangesWhileReconnecting => heard != Some(remote.announced),
                _ => tag.as_ref() != Some(&remote.document),
            };
            if remote.broken {
                let error = Error::new(ErrorKind::Network, "it is down");
                match self.fault {
                    Fault::GivesUp => return Err(error),
                    Fault::HidesOutages => {}
                    _ => repository.report(Report::Interrupted(error)),
                }
            } else if has_news {
                if self.apply(&remote.document, &*repository)
                    || self.fault == Fault::KeepsARefusedTag
                {
                    (tag, heard) = (Some(remote.document), Some(remote.announced));
                }
            } else if self.fault != Fault::NeverConfirms {
                repository.report(Report::Confirmed);
            }
            sleep(INTERVAL).await;
        }
    }

    fn apply(&self, document: &str, repository: &dyn Repository) -> bool {
        let update = match self.fault {
            Fault::IgnoresVersions => Update::replacement(document),
            _ => Update::document(document),
        };
        matches!(repository.apply(update), Ok(Applied::Changed(_) | Applied::Unchanged))
    }
}

#[async_trait]
impl Transport for Follower {
    async fn run(&self, repository: Arc<dyn Repository>) -> Result<(), Error> {
        let follow = self.clone().follow(repository);
        if self.fault == Fault::LeavesATaskBehind {
            tokio::spawn(follow).await.unwrap()
        } else {
            follow.await
        }
    }

    async fn refresh(&self, _: &dyn Repository) -> Result<(), Error> {
        match self.fault {
            Fault::PretendsToRefresh => Ok(()),
            _ => Err(Error::new(ErrorKind::Config, "it cannot fetch on demand")),
        }
    }
}

#[async_trait]
impl Fixture for Follower {
    async fn start(&self) -> Result<Box<dyn Transport>, Error> {
        Ok(Box::new(self.clone()))
    }

    async fn publish(&self, document: &str) -> Result<(), Error> {
        self.remote.send_modify(|remote| {
            remote.document = document.to_owned();
            remote.announced += u32::from(!remote.broken);
        });
        Ok(())
    }

    async fn set_broken(&self, broken: bool) -> Result<(), Error> {
        self.remote.send_modify(|remote| remote.broken = broken);
        Ok(())
    }
}

async fn broken_by(fault: Fault, format: Format) -> Vec<Guarantee> {
    let fixture = async || Ok(Follower { fault, remote: watch::Sender::default() });
    let failures = Kit::new().format(format).run(fixture).await.err();
    failures.into_iter().flat_map(|all| all.0).map(|failure| failure.guarantee).collect()
}

#[tokio::test(start_paused = true)]
async fn a_sound_transport_passes_in_every_format() {
    for &format in Format::ALL {
        assert_eq!(broken_by(Fault::None, format).await, [], "{format}");
    }
}

#[tokio::test(start_paused = true)]
async fn each_fault_breaks_its_own_guarantees() {
    use Guarantee::*;
    for (fault, expected) in [
        (Fault::KeepsARefusedTag, &[RefusesBadDocuments, KeepsTheNewerVersion][..]),
        (Fault::MissesChangesWhileReconnecting, &[CatchesUp]),
        (Fault::HidesOutages, &[ShowsOutages]),
        (Fault::GivesUp, &[ShowsOutages, CatchesUp, StartsDuringAnOutage]),
        (Fault::IgnoresVersions, &[KeepsTheNewerVersion]),
        (Fault::NeverConfirms, &[ShowsOutages]),
        (Fault::PretendsToRefresh, &[Refreshes]),
        (Fault::LeavesATaskBehind, &[Stops]),
    ] {
        assert_eq!(broken_by(fault, Format::GrowthBook).await, expected, "{fault:?}");
    }
}
