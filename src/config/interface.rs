//! `[[interface]]`

use bgf_dataplane::net::Mac;
use bgf_dataplane::settings::{DEFAULT_MTU, Interface, MAX_INTERFACES, MTU_RANGE};

use super::dataplane::c_string;
use super::{Devices, unique_name};
use crate::document::{Error, Table, Value};

const KEYS: &[&str] = &["name", "device", "mac", "mtu", "checksum_offload"];

pub fn read(root: &Table, devices: Devices) -> Result<Vec<Interface>, Error> {
    let mut interfaces: Vec<Interface> = Vec::new();
    for section in root.sections("interface", KEYS, MAX_INTERFACES)? {
        let mut interface = Interface {
            name: unique_name(&section, "name", interfaces.iter().map(|i| &*i.name))?,
            device: String::new(),
            mac: section.optional("mac", unicast_mac)?,
            mtu: DEFAULT_MTU,
            checksum_offload: true,
        };
        if devices == Devices::Required || section.get("device").is_some() {
            interface.device = device(&section.require("device")?, &interfaces)?;
        }
        section.set(&mut interface.mtu, "mtu", |value| value.integer(MTU_RANGE))?;
        section.set(&mut interface.checksum_offload, "checksum_offload", |v| {
            v.boolean()
        })?;
        interfaces.push(interface);
    }
    if interfaces.is_empty() && root.get("bgf").is_none() {
        return Err(root.error("interface", "at least one [[interface]] is needed"));
    }
    Ok(interfaces)
}

pub fn unicast_mac(value: &Value) -> Result<Mac, Error> {
    Some(value.parse::<Mac>()?)
        .filter(|mac| mac.is_unicast())
        .ok_or_else(|| value.expected("a unicast MAC address"))
}

/// The device as DPDK spells it. Its arguments hold paths, so they keep their letter case.
fn device(value: &Value, earlier: &[Interface]) -> Result<String, Error> {
    let mut parts = c_string(value)?.trim().split(',');
    let typed = parts.next().unwrap_or_default().trim().to_lowercase();
    let name = pci_address(&typed)
        .or_else(|| is_vdev_name(&typed).then_some(typed))
        .ok_or_else(|| {
            value.expected(
                "a PCI address such as \"0000:3b:00.0\", or a DPDK virtual device such as \
                 \"net_af_packet0,iface=eth1\"",
            )
        })?;
    let has_it = |other: &&Interface| other.device.split(',').next() == Some(&name);
    if let Some(other) = earlier.iter().find(has_it) {
        let cause = format!("{name} is already the device of interface {:?}", other.name);
        return Err(value.error(cause));
    }
    Ok(parts.fold(name, |device, argument| {
        device + "," + argument.trim_start()
    }))
}

/// `[DOMAIN:]BUS:DEVICE.FUNCTION`, written out in full.
fn pci_address(text: &str) -> Option<String> {
    let (slot, function) = text.split_once('.')?;
    let hex = |field: &str| u32::from_str_radix(field.trim(), 16).ok();
    let fields: Vec<u32> = slot.split(':').map(hex).collect::<Option<_>>()?;
    let (domain, bus, device) = match fields[..] {
        [bus, device] => (0, bus, device),
        [domain, bus, device] => (domain, bus, device),
        _ => return None,
    };
    let function = hex(function)?;
    (bus <= 0xff && device <= 0x1f && function <= 7)
        .then(|| format!("{domain:04x}:{bus:02x}:{device:02x}.{function}"))
}

/// DPDK's virtual Ethernet drivers are named `net_…`, or `eth_…` of old; `virtio_user` is an alias.
fn is_vdev_name(name: &str) -> bool {
    let is_driver = |prefix: &&str| name.starts_with(*prefix);
    ["net_", "eth_", "virtio_user"].iter().any(is_driver)
        && name
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "_-.".contains(c))
}
