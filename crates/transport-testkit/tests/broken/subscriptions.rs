//! An upstream that subscribes, at the manual's interval.

use std::future::pending;
use std::sync::atomic::{AtomicBool, Ordering};

use futures_util::{StreamExt, stream};
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::time::sleep;
use transport_core::{Fetched, Notice, Notices, Profile, Upstream};
use transport_testkit::{Error, Format, Guarantee, async_trait};

use crate::fetches;
use crate::remote::{INTERVAL, Remote, as_in_the_manual, failures, guarantees, outage};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fault {
    None,
    /// This is no fault, since the subscription is in place when it returns.
    TakesItsTime,
    /// This is no fault, since a stream may end now and then.
    EndsAfterFourNotices,
    /// This is no fault, since the idle timeout ends it.
    HasHeartbeatsThatStopInAnOutage,
    EndsAtOnce,
    EndsAfterAHeartbeat,
    EndsAfterTheFirstNotice,
    EndsSoon,
    FailsAtOnce,
    FailsInPlaceOfANotice,
    PanicsInPlaceOfANotice,
    CannotSubscribe,
    NeverReturns,
    ReturnsBeforeItIsInPlace,
    StaysSilent,
    StaysSilentAndAsksForPolls,
    StaysSilentPastItsIdleTimeout,
    GoesSilentAfterTheFirstNotice,
    GoesSilentSoon,
    GoesSilentInAnOutage,
    GivesUpInAnOutage,
    HasNoStreamAfterAnOutage,
    EndsAtOnceAfterAnOutage,
    StartsLateAfterAnOutage,
    DamagesWhatItPushes(fetches::Fault),
}

/// What the notices carry.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Style {
    Changed,
    Document,
}

pub(crate) struct Subscriber {
    fault: Fault,
    style: Style,
    remote: Remote,
    has_subscribed: AtomicBool,
}

impl Subscriber {
    pub(crate) fn new(fault: Fault, style: Style, remote: Remote) -> Self {
        Self { fault, style, remote, has_subscribed: AtomicBool::new(false) }
    }

    fn notices(&self) -> impl Fn(UnboundedReceiver<String>) -> Notices + use<> {
        let (fault, style) = (self.fault, self.style);
        let notice = move |document: String| match (style, fault) {
            (Style::Changed, _) => Ok(Notice::changed()),
            (_, Fault::DamagesWhatItPushes(how)) => Ok(Notice::document(how.damage(document))),
            _ => Ok(Notice::document(document)),
        };
        move |mut documents| stream::poll_fn(move |cx| documents.poll_recv(cx)).map(notice).boxed()
    }

    /// A stream that begins to listen only after a while.
    fn late(&self) -> Notices {
        let (remote, notices) = (self.remote.clone(), self.notices());
        let open = async move {
            sleep(INTERVAL).await;
            remote.listen().map_or_else(|_| stream::empty().boxed(), |(_, later)| notices(later))
        };
        stream::once(open).flatten().boxed()
    }

    /// Adds heartbeats, and stays open in silence once the notices have ended.
    fn with_heartbeats(notices: Notices) -> Notices {
        let next = async |mut notices: Notices| {
            let notice = tokio::time::timeout(INTERVAL, notices.next()).await;
            Some((notice.unwrap_or(Some(Ok(Notice::heartbeat())))?, notices))
        };
        stream::unfold(notices, next).chain(stream::pending()).boxed()
    }
}

#[async_trait]
impl Upstream for Subscriber {
    async fn fetch(&self, _: Option<&str>) -> Result<Fetched, Error> {
        let interval = (self.fault == Fault::StaysSilentAndAsksForPolls).then_some(INTERVAL);
        Ok(Fetched::document(self.remote.read()?).with_interval(interval))
    }

    async fn subscribe(&self) -> Result<Option<Notices>, Error> {
        if self.fault == Fault::TakesItsTime {
            sleep(INTERVAL * 3).await;
        }
        let (_, documents) = self.remote.listen().map_err(|error| match self.fault {
            Fault::GivesUpInAnOutage => error.permanent(),
            _ => error,
        })?;
        let is_again = self.has_subscribed.swap(true, Ordering::SeqCst);
        let (notices, soon) = (self.notices()(documents), sleep(INTERVAL * 4));
        Ok(Some(match self.fault {
            Fault::EndsAfterFourNotices => notices.take(4).boxed(),
            Fault::HasHeartbeatsThatStopInAnOutage => Self::with_heartbeats(notices),
            Fault::EndsAtOnce => stream::empty().boxed(),
            Fault::EndsAfterAHeartbeat => stream::iter([Ok(Notice::heartbeat())]).boxed(),
            Fault::EndsAfterTheFirstNotice => notices.take(1).boxed(),
            Fault::EndsSoon => notices.take_until(soon).boxed(),
            Fault::FailsAtOnce => stream::iter([Err(outage())]).boxed(),
            Fault::FailsInPlaceOfANotice => notices.map(|_| Err(outage())).boxed(),
            Fault::PanicsInPlaceOfANotice => notices.map(|_| panic!("on purpose")).boxed(),
            Fault::CannotSubscribe => return Err(outage()),
            Fault::NeverReturns => pending().await,
            Fault::ReturnsBeforeItIsInPlace => self.late(),
            Fault::StaysSilent
            | Fault::StaysSilentAndAsksForPolls
            | Fault::StaysSilentPastItsIdleTimeout => notices.filter(|_| async { false }).boxed(),
            Fault::GoesSilentAfterTheFirstNotice => {
                notices.enumerate().filter_map(async |(n, it)| (n == 0).then_some(it)).boxed()
            }
            Fault::GoesSilentSoon => notices.take_until(soon).chain(stream::pending()).boxed(),
            Fault::GoesSilentInAnOutage => notices.chain(stream::pending()).boxed(),
            Fault::HasNoStreamAfterAnOutage if is_again => return Ok(None),
            Fault::EndsAtOnceAfterAnOutage if is_again => stream::empty().boxed(),
            Fault::StartsLateAfterAnOutage if is_again => self.late(),
            _ => notices,
        }))
    }

    fn profile(&self) -> Profile {
        let mut profile = Profile::default();
        if let Fault::StaysSilentPastItsIdleTimeout | Fault::HasHeartbeatsThatStopInAnOutage =
            self.fault
        {
            profile.idle_timeout = Some(INTERVAL * 4);
        }
        profile
    }
}

async fn broken_by(fault: Fault, style: Style) -> Vec<Guarantee> {
    let new = |remote| as_in_the_manual(Subscriber::new(fault, style, remote));
    guarantees(&failures(Format::GrowthBook, new).await)
}

#[tokio::test(start_paused = true)]
async fn a_subscription_that_polls_would_cover_for_is_caught() {
    for fault in [
        Fault::EndsAtOnce,
        Fault::EndsAfterAHeartbeat,
        Fault::EndsAfterTheFirstNotice,
        Fault::EndsSoon,
        Fault::FailsAtOnce,
        Fault::FailsInPlaceOfANotice,
        Fault::PanicsInPlaceOfANotice,
        Fault::CannotSubscribe,
        Fault::NeverReturns,
        Fault::ReturnsBeforeItIsInPlace,
        Fault::StaysSilent,
        Fault::StaysSilentAndAsksForPolls,
        Fault::StaysSilentPastItsIdleTimeout,
        Fault::GoesSilentAfterTheFirstNotice,
        Fault::GoesSilentSoon,
        Fault::GoesSilentInAnOutage,
        Fault::GivesUpInAnOutage,
        Fault::HasNoStreamAfterAnOutage,
        Fault::EndsAtOnceAfterAnOutage,
        Fault::StartsLateAfterAnOutage,
    ] {
        for style in [Style::Changed, Style::Document] {
            assert_eq!(
                broken_by(fault, style).await,
                [Guarantee::Subscribes],
                "{fault:?} {style:?}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn damage_to_pushes_is_caught_although_a_fetch_mends_it() {
    for how in [fetches::Fault::CutsAt(8 * 1024), fetches::Fault::ReadsLatin1] {
        let broken = broken_by(Fault::DamagesWhatItPushes(how), Style::Document).await;
        assert_eq!(broken, [Guarantee::CarriesLargeDocuments], "{how:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_unusual_subscription_that_works_passes() {
    for fault in
        [Fault::TakesItsTime, Fault::EndsAfterFourNotices, Fault::HasHeartbeatsThatStopInAnOutage]
    {
        for style in [Style::Changed, Style::Document] {
            assert_eq!(broken_by(fault, style).await, [], "{fault:?} {style:?}");
        }
    }
}
