//! What the built-in model believes before it has seen any traffic.

const MESSAGES: &[&str] = &[
    "GET /static/images/index.html?id=2041&name=search&page=news HTTP/1.1\r\n\
     Host: www.example.com\r\n\
     User-Agent: Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) \
     Chrome/120.0.0.0 Safari/537.36\r\n\
     Accept: text/html,application/xhtml+xml,application/xml;q=0.9,image/png,*/*;q=0.8\r\n\
     Accept-Language: en-US,en;q=0.5\r\nAccept-Encoding: gzip, deflate\r\n\
     Referer: http://www.example.org/content/main.php\r\n\
     Cookie: session=4f1c9a7be2; lang=en\r\nConnection: keep-alive\r\n\r\n",
    "POST /api/v1/user/login.php HTTP/1.1\r\nHost: api.example.net\r\nUser-Agent: curl/8.5.0\r\n\
     Accept: */*\r\nContent-Type: application/x-www-form-urlencoded\r\nContent-Length: 55\r\n\r\n\
     action=update&user=someone&file=data&type=1&version=2.0",
    "HTTP/1.1 200 OK\r\nDate: Mon, 01 Jan 2024 12:00:00 GMT\r\nServer: nginx\r\n\
     Content-Type: text/html; charset=utf-8\r\nContent-Length: 312\r\n\
     Last-Modified: Sun, 31 Dec 2023 08:30:00 GMT\r\nCache-Control: max-age=3600\r\n\
     Connection: close\r\n\r\n\
     <!DOCTYPE html>\n<html><head><title>The front page</title>\n\
     <script type=\"text/javascript\" src=\"/js/main.js\"></script></head>\n\
     <body><div class=\"content\"><a href=\"http://www.example.com/\">More information</a></div>\n\
     <script>var value = function(name) { return document.getElementById(name); };</script>\n\
     </body></html>\n",
    "function update(element, options) { if (typeof options === \"undefined\") { return false; }\n\
     for (var i = 0; i < options.length; i++) { this.window.location = options[i].string; } }\n\
     <span class=\"title\" style=\"width: 100px\">Most of the text on a link is made of common words,\n\
     and a model that has seen nothing else should still expect them there.</span>\r\n",
];

/// A few messages, and binary data both plain and encrypted.
pub fn payloads() -> impl Iterator<Item = Vec<u8>> {
    let mut rng = fastrand::Rng::with_seed(0);
    let binary = (0..8).map(move |index| {
        let small =
            |rng: &mut fastrand::Rng| [0, 0, 0, 1, rng.u8(..16), rng.u8(..)][rng.usize(..6)];
        match index {
            0 | 1 => (0..200).map(|_| small(&mut rng)).collect(),
            _ => (0..1000).map(|_| rng.u8(..)).collect(),
        }
    });
    MESSAGES.iter().map(|message| message.as_bytes().to_vec()).chain(binary)
}
