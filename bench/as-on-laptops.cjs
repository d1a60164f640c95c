// Preloaded, it leaves what Windows and macOS have of the fast path: koffi's ciphers, and node:dgram.
delete require('koffi').node.poll;
