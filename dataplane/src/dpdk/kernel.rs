//! The state of the kernel interface behind a virtual device, by its index.

use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::net::UnixDatagram;
use std::{io, mem, ptr};

const ETHTOOL_GLINK: u32 = 0x0a;

pub(super) fn is_promiscuous(index: u32) -> bool {
    has_flag(index, libc::IFF_PROMISC)
}

/// The flag can be a second behind the driver, so it serves only for one that cannot be asked.
pub(super) fn has_carrier(index: u32) -> bool {
    let mut command_and_answer = [ETHTOOL_GLINK, 0];
    // SAFETY: this command reads and writes those two words.
    match unsafe {
        ask(
            index,
            libc::SIOCETHTOOL,
            command_and_answer.as_mut_ptr().cast(),
        )
    } {
        Some(_) => command_and_answer[1] != 0,
        None => has_flag(index, libc::IFF_RUNNING),
    }
}

/// Opens the interface's multicast filter for as long as the result is held.
pub(super) fn hear_all_multicast(index: u32) -> io::Result<OwnedFd> {
    let membership = libc::packet_mreq {
        mr_ifindex: index as i32,
        mr_type: libc::PACKET_MR_ALLMULTI as u16,
        mr_alen: 0,
        mr_address: [0; 8],
    };
    // SAFETY: the descriptor is new and ours alone, and the option is as long as we say.
    unsafe {
        // With no protocol, it receives nothing itself.
        let socket = match libc::socket(libc::AF_PACKET, libc::SOCK_RAW | libc::SOCK_CLOEXEC, 0) {
            ..0 => return Err(io::Error::last_os_error()),
            descriptor => OwnedFd::from_raw_fd(descriptor),
        };
        match libc::setsockopt(
            socket.as_raw_fd(),
            libc::SOL_PACKET,
            libc::PACKET_ADD_MEMBERSHIP,
            ptr::from_ref(&membership).cast(),
            size_of_val(&membership) as u32,
        ) {
            0 => Ok(socket),
            _ => Err(io::Error::last_os_error()),
        }
    }
}

pub(super) fn mtu(index: u32) -> Option<u16> {
    // SAFETY: this request has no data, and fills in the MTU.
    let mtu = unsafe {
        ask(index, libc::SIOCGIFMTU, ptr::null_mut())?
            .ifr_ifru
            .ifru_mtu
    };
    mtu.try_into().ok()
}

fn has_flag(index: u32, flag: i32) -> bool {
    // SAFETY: this request has no data, and fills in the flags.
    unsafe {
        ask(index, libc::SIOCGIFFLAGS, ptr::null_mut())
            .is_some_and(|answer| i32::from(answer.ifr_ifru.ifru_flags) & flag != 0)
    }
}

/// # Safety
/// `data` must be what the kernel expects with this request.
unsafe fn ask(index: u32, request: libc::c_ulong, data: *mut libc::c_char) -> Option<libc::ifreq> {
    let socket = UnixDatagram::unbound().ok()?;
    // SAFETY: zeroes are a valid `ifreq`, and its name has room for any interface's.
    unsafe {
        let mut question: libc::ifreq = mem::zeroed();
        question.ifr_ifru.ifru_data = data;
        let is_answered = !libc::if_indextoname(index, question.ifr_name.as_mut_ptr()).is_null()
            && libc::ioctl(socket.as_raw_fd(), request, &mut question) == 0;
        is_answered.then_some(question)
    }
}
