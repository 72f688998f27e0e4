// Watches the page of examples/browser until it has played for some seconds.
//
//   node shaka.mjs NODE_MODULES URL SECONDS SCREENSHOT
import { report } from './chromium.mjs';

const [modules, url, seconds, screenshot] = process.argv.slice(2);

// Time that was skipped by a seek is not in video.played.
function playedOrFailed(seconds) {
  const { played } = document.querySelector('video');
  let total = 0;
  for (let i = 0; i < played.length; i++) {
    total += played.end(i) - played.start(i);
  }
  return total >= seconds || document.querySelector('[role=status]').textContent.startsWith('Error');
}

await report(modules, url, async (page) => {
  await page.waitForFunction(playedOrFailed, Number(seconds), { polling: 100 }).catch((error) => console.log(error.message));
  const video = page.locator('video');
  await video.evaluate((element) => { element.controls = false; });
  await video.screenshot({ path: screenshot });
  return page.evaluate(() => ({
    status: document.querySelector('[role=status]').textContent,
    keySystem: window.player.keySystem(),
  }));
});
