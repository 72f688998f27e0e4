// What the scripts that drive Chromium share.
import { createRequire } from 'node:module';
import { join } from 'node:path';

// Shorter than launch.Patience, so that a failure shows the state of the page.
export const patience = 60000;

// Opens url in headless Chromium, and prints what visit makes of the page. first runs in the
// page before its own scripts, and serve may set up routes.
export async function report(modules, url, visit, { first = () => {}, serve = async () => {} } = {}) {
  const { chromium } = createRequire(import.meta.url)(join(modules, 'playwright-core'));
  const browser = await chromium.launch({
    executablePath: process.env.CHROMIUM,
    chromiumSandbox: process.getuid() !== 0, // it cannot start as root
    args: [
      '--disable-gpu', '--no-first-run', '--disable-background-networking', '--disable-component-update', '--disable-sync',
      '--no-proxy-server', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
      '--autoplay-policy=no-user-gesture-required',
    ],
  });
  try {
    const page = await browser.newPage();
    page.setDefaultTimeout(patience);
    page.on('console', (message) => console.log('console:', message.text()));
    page.on('pageerror', (error) => console.log('page error:', error.message));
    // Only the media log says why an append or a decoder failed.
    const devtools = await page.context().newCDPSession(page);
    devtools.on('Media.playerMessagesLogged', ({ messages }) => messages.forEach((m) => console.log('media:', m.message)));
    await devtools.send('Media.enable');
    await page.addInitScript(first);
    await serve(page);
    await page.goto(url);
    console.log(`Chromium ${browser.version()}`);
    console.log('result', JSON.stringify({ ...await visit(page), ...await page.evaluate(videoState) }));
  } finally {
    await browser.close();
  }
}

function videoState() {
  const video = document.querySelector('video');
  if (!video) {
    return {};
  }
  const ranges = (r) => Array.from({ length: r.length }, (_, i) => [r.start(i), r.end(i)]);
  return {
    mediaError: video.error?.message,
    width: video.videoWidth,
    ended: video.ended,
    frames: video.getVideoPlaybackQuality().totalVideoFrames,
    audioBytes: video.webkitAudioDecodedByteCount,
    buffered: ranges(video.buffered),
    played: ranges(video.played),
  };
}
