//! The error types print, convert and answer as crossbeam-channel's do.

use std::error::Error;

/// Everything observable about the errors of the channel module at `$chan`.
macro_rules! observe {
    ($chan:path) => {{
        use $chan::{
            ReadyTimeoutError, RecvError, RecvTimeoutError, SelectTimeoutError, SendError,
            SendTimeoutError, TryReadyError, TryRecvError, TrySelectError, TrySendError,
        };
        let try_send = [TrySendError::Full(1), SendError(2).into()];
        let timed_send = [SendTimeoutError::Timeout(3), SendError(4).into()];
        let try_recv = [TryRecvError::Empty, RecvError.into()];
        let timed_recv = [RecvTimeoutError::Timeout, RecvError.into()];

        let mut errors: Vec<&dyn Error> = vec![&SendError(0), &RecvError];
        errors.extend([&TrySelectError as &dyn Error, &SelectTimeoutError]);
        for n in 0..2 {
            errors.extend([&try_send[n] as &dyn Error, &timed_send[n]]);
            errors.extend([&try_recv[n] as &dyn Error, &timed_recv[n]]);
        }
        (
            Vec::from_iter(errors.iter().map(|e| format!("{e} {e:?} {e:>60}"))),
            format!("{TryReadyError:?} {ReadyTimeoutError:?}"),
            SendError(5).into_inner(),
            try_send.map(|e| (e.is_full(), e.is_disconnected(), e.into_inner())),
            timed_send.map(|e| (e.is_timeout(), e.is_disconnected(), e.into_inner())),
            try_recv.map(|e| (e.is_empty(), e.is_disconnected())),
            timed_recv.map(|e| (e.is_timeout(), e.is_disconnected())),
        )
    }};
}

#[test]
fn errors_match_crossbeam() {
    assert_eq!(observe!(greenstack::chan), observe!(crossbeam_channel));
}

#[test]
fn handles_print_as_in_crossbeam() {
    macro_rules! print_all {
        ($chan:path) => {{
            use $chan::{Select, unbounded};
            struct NotDebug;
            let (tx, rx) = unbounded::<NotDebug>();
            let mut set = Select::new();
            set.send(&tx);
            let operation = set.select();
            let selection = format!("{set:?} {operation:?}");
            operation.send(&tx, NotDebug).unwrap();
            let iterators = (rx.iter(), rx.try_iter(), rx.clone().into_iter());
            format!("{tx:?} {rx:?} {iterators:?} {selection}")
        }};
    }
    assert_eq!(print_all!(greenstack::chan), print_all!(crossbeam_channel));
}
