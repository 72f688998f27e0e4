// Runs a pipeline with a moqsink listener, and serves the page that plays it.
//
//   node serve.mjs SHAKA_FOLDER [PIPELINE...]
import { spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { createInterface } from 'node:readline';

// Shaka cannot read LOCMAF, so it takes the CMAF twins. A moqsrc would take the LOCMAF.
const testPattern = `
  moqsink name=sink mode=listener uri=moqt://127.0.0.1:0#live--catalog cmaf-twins=true
  videotestsrc is-live=true ! video/x-raw,format=I420,width=320,height=180,framerate=30/1
    ! x264enc tune=zerolatency speed-preset=ultrafast key-int-max=30 ! locmafpay ! sink.
  audiotestsrc is-live=true volume=0.1 ! audio/x-raw,rate=48000,channels=2 ! avenc_aac ! locmafpay ! sink.`;

const [shaka, ...words] = process.argv.slice(2);
const files = new Map([
  ['/', ['text/html', readFileSync(new URL('index.html', import.meta.url))]],
  ['/shaka.js', ['text/javascript', readFileSync(join(shaka, 'dist/shaka-player.experimental.js'))]],
]);

const server = createServer((request, response) => {
  const [type, body] = files.get(request.url.split('?')[0]) ?? [];
  response.writeHead(body ? 200 : 404, { 'Content-Type': type ?? 'text/plain', 'Cache-Control': 'no-store' });
  response.end(body);
});

const pipeline = spawn('gst-launch-1.0', words.length ? words : testPattern.trim().split(/\s+/), {
  stdio: ['ignore', 'pipe', 'inherit'],
});
pipeline.on('close', (code) => process.exit(code ?? 1));
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.on(signal, () => pipeline.kill('SIGINT'));
}

// moqsink reports its certificate at the start, and each time it renews it.
createInterface(pipeline.stdout).on('line', (line) => {
  console.log(line);
  const [, port, hash] = line.match(/listening on UDP port (\d+) with cert-hash=(\w+)/) ?? [];
  if (!port) {
    return;
  }
  const first = !files.has('/fingerprint');
  files.set('/fingerprint', ['text/plain', hash]).set('/address', ['text/plain', `https://127.0.0.1:${port}/`]);
  if (first) {
    server.listen(0, '127.0.0.1', () => console.log(`Open http://127.0.0.1:${server.address().port}/ in Chromium or Chrome`));
  }
});
