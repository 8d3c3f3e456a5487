<!-- Accepts the last request. One outside a dialog needs a {tag}. -->
<send><![CDATA[
  SIP/2.0 200 OK
  [last_Via:]
  [last_From:]
  [last_To:]{tag}
  [last_Call-ID:]
  [last_CSeq:]
  Content-Length: 0

]]></send>
