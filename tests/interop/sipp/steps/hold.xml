<!-- Waits for the test to echo this command. Any SIP message meanwhile is an error. -->
<sendCmd><![CDATA[
  Call-ID: [call_id]
]]></sendCmd>
<recvCmd/>
