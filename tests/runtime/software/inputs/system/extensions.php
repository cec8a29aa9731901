<?php
// PHP opens each extension with RTLD_DEEPBIND, and these pass blocks to and from their libraries.
$document = new DOMDocument;
$items = array_map(fn($n) => "<item n='$n'>é$n</item>", range(1, 20000));
$document->loadXML('<all>' . implode($items) . '</all>');
echo 'dom ', (new DOMXPath($document))->evaluate('sum(//item/@n)'), "\n";

$style = new XSLTProcessor;
$style->importStylesheet(simplexml_load_string(
    '<stylesheet version="1.0" xmlns="http://www.w3.org/1999/XSL/Transform"><output method="text"/>
     <template match="item"><if test="@n mod 10000 = 0"><value-of select="."/></if></template>
     </stylesheet>'));
echo 'xsl ', $style->transformToXml($document), "\n";

$text = mb_ereg_replace('[0-9]+', '', mb_strtoupper($document->textContent));
echo 'mbstring ', mb_substr_count($text, 'É'), "\n";
echo 'iconv ', strlen(iconv('UTF-8', 'ISO-8859-1', $text)), "\n";

for ($n = 0; $n < 200; $n++) $number = (new NumberFormatter('de', NumberFormatter::DECIMAL))->format(1234.5);
$words = ['zebra', 'Äpfel', 'banane'];
(new Collator('de'))->sort($words);
echo "intl $number ", implode(' ', $words), "\n";

$database = new PDO('sqlite::memory:');
$database->exec('create table t (n integer, word text unique)');
$insert = $database->prepare('insert into t values (?, ?)');
foreach (range(1, 20000) as $n) $insert->execute([$n, md5($n)]);
echo 'sqlite ', $database->query('select sum(n) from t')->fetchColumn(), "\n";

$transfer = curl_init('file://' . __FILE__);
curl_setopt($transfer, CURLOPT_RETURNTRANSFER, true);
echo 'curl ', var_export(curl_exec($transfer) === file_get_contents(__FILE__), true), "\n";

$libc = FFI::cdef('char* strdup(const char*); void free(void*);', 'libc.so.6');
$copy = $libc->strdup('copied');
echo 'ffi ', FFI::string($copy), "\n";
$libc->free($copy);
