// Runs a pipeline with a moqsink listener, and serves on loopback the page that plays it and its ClearKey licences.
//
//   node serve.mjs SHAKA_FOLDER [PIPELINE...]
import { spawn } from 'node:child_process';
import { randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { json } from 'node:stream/consumers';

const [shaka, ...given] = process.argv.slice(2);
const files = new Map([
  ['/', ['text/html', readFileSync(new URL('index.html', import.meta.url))]],
  ['/shaka.js', ['text/javascript', readFileSync(join(shaka, 'dist/shaka-player.experimental.js'))]],
]);
const publish = (path, text) => files.set(path, ['text/plain', String(text)]);

// ClearKey gives a key to whoever asks, so it shows how protection works and protects nothing.
const keys = new Map(); // by their IDs, both in base64url
const addKey = (id, key) => keys.set(Buffer.from(id.replaceAll('-', ''), 'hex').toString('base64url'), key.toString('base64url'));

async function license(request) {
  const { kids } = await json(request).catch(() => ({})) ?? {};
  const granted = [...keys].filter(([kid]) => Array.isArray(kids) && kids.includes(kid)).map(([kid, k]) => ({ kty: 'oct', kid, k }));
  return granted.length ? ['application/json', JSON.stringify({ keys: granted })] : [];
}

const server = createServer(async (request, response) => {
  const path = request.url.split('?')[0];
  const [type, body] = path === '/license' ? await license(request) : files.get(path) ?? [];
  response.writeHead(body ? 200 : 404, { 'Content-Type': type ?? 'text/plain', 'Cache-Control': 'no-store' });
  response.end(body);
});
await once(server.listen(0, '127.0.0.1'), 'listening');
const origin = `http://127.0.0.1:${server.address().port}`;

// testPattern has a new key each time, which goes to the pipeline in a CPIX file and not on its command line.
function testPattern() {
  const id = randomUUID(), key = randomBytes(16), folder = mkdtempSync(join(tmpdir(), 'gst-locmaf-')), cpix = join(folder, 'keys.xml');
  addKey(id, key);
  process.on('exit', () => rmSync(folder, { recursive: true }));
  writeFileSync(cpix, `<CPIX xmlns="urn:dashif:org:cpix" xmlns:pskc="urn:ietf:params:xml:ns:keyprov:pskc"><ContentKeyList>
    <ContentKey kid="${id}"><Data><pskc:Secret><pskc:PlainValue>${key.toString('base64')}</pskc:PlainValue></pskc:Secret></Data></ContentKey>
    </ContentKeyList></CPIX>`);
  const split = (text) => text.trim().split(/\s+/);
  const pay = [...split('! locmafpay encryption=cbcs'), `cpix-file=${cpix}`, '!', 'sink.'];
  return [
    ...split(`moqsink name=sink mode=listener uri=moqt://127.0.0.1:0#live--catalog license-url=${origin}/license
      videotestsrc is-live=true ! video/x-raw,format=I420,width=960,height=540,framerate=30/1
      ! timeoverlay time-mode=running-time halignment=center valignment=center shaded-background=true shading-value=255`),
    'font-desc=Monospace Bold 36', ...split('! x264enc tune=zerolatency speed-preset=ultrafast key-int-max=30 bitrate=1500'), ...pay,
    ...split('audiotestsrc is-live=true wave=ticks volume=0.3 ! audio/x-raw,rate=48000,channels=2 ! avenc_aac'), ...pay,
  ];
}

const words = given.length ? given : testPattern(), description = words.join(' ');
for (const [, id, key] of description.matchAll(/\bkey="?([\da-f-]+):([\da-f]+)/gi)) {
  addKey(id, Buffer.from(key, 'hex'));
}
// Shaka has to be told the namespace. In a URL, a hyphen parts its fields, and a full stop begins a byte in hex.
const [, namespace = 'live'] = description.match(/#(?:msf:)?(\S+?)--/) ?? [];
publish('/namespace', JSON.stringify(namespace.split('-').map((field) => decodeURIComponent(field.replaceAll('.', '%')))));

const pipeline = spawn('gst-launch-1.0', words, { stdio: ['ignore', 'pipe', 'inherit'], env: { ...process.env, LANGUAGE: 'C' } });
pipeline.on('error', (error) => console.error(`error: cannot run gst-launch-1.0: ${error.message}`));
pipeline.on('close', (code) => process.exit(code ?? 1));
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.on(signal, () => pipeline.kill('SIGINT'));
}

const isReady = () => files.has('/fingerprint') && files.has('/started');
createInterface(pipeline.stdout).on('line', (line) => {
  console.log(line);
  const wasReady = isReady();
  // moqsink reports its certificate at the start, and each time it renews it.
  const [, port, hash] = line.match(/listening on UDP port (\d+) with cert-hash=(\w+)/) ?? [];
  if (port) {
    publish('/fingerprint', hash);
    publish('/address', `https://127.0.0.1:${port}/`);
  } else if (line.startsWith('New clock') && !files.has('/started')) {
    publish('/started', Date.now()); // running time begins
  }
  if (isReady() && !wasReady) {
    console.log(`Open ${origin}/ in Chromium or Chrome`);
  }
});
