<!-- Activates a functional alias, and then fetches its status (TS 24.282 clause 22.2.1). -->
<send><![CDATA[
  PUBLISH sip:mcdata@mcx.example SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
  Max-Forwards: 70
  From: <sip:[user]@mcx.example>;tag=alias
  To: <sip:mcdata@mcx.example>
  Call-ID: publish///[call_id]
  CSeq: 1 PUBLISH
  P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata
  Event: presence
  Expires: 4294967295
  Content-Type: multipart/mixed;boundary=part
  Content-Length: [len]

  --part
  Content-Type: application/vnd.3gpp.mcdata-info+xml

  <mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>
  <mcdata-request-uri type="Normal"><mcdataURI>sip:[user]@mcx.example</mcdataURI></mcdata-request-uri>
  </mcdata-Params></mcdatainfo>
  --part
  Content-Type: application/pidf+xml

  <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:role="urn:3gpp:ns:mcdataPresInfoFA:1.0" entity="sip:[user]@mcx.example">
  <tuple id="[client_id]"><status><role:functionalAlias functionalAliasID="{alias}"/></status></tuple>
  <role:p-id-fa>first</role:p-id-fa>
  </presence>
  --part--
]]></send>
<recv response="200">
  <action>
    <ereg search_in="hdr" header="SIP-ETag:" regexp="[[:graph:]]+" check_it="true" assign_to="_"/>
  </action>
</recv>

<send><![CDATA[
  SUBSCRIBE sip:mcdata@mcx.example SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
  Max-Forwards: 70
  From: <sip:[user]@mcx.example>;tag=alias
  To: <sip:mcdata@mcx.example>
  Call-ID: subscribe///[call_id]
  CSeq: 1 SUBSCRIBE
  Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>
  P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata
  Event: presence
  Expires: 0
  Accept: application/pidf+xml
  Content-Type: application/vnd.3gpp.mcdata-info+xml
  Content-Length: [len]

  <mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>
  <request-type>functional-alias-status-determination</request-type>
  <mcdata-request-uri type="Normal"><mcdataURI>sip:[user]@mcx.example</mcdataURI></mcdata-request-uri>
  </mcdata-Params></mcdatainfo>
]]></send>
<recv response="200"/>
<recv request="NOTIFY">
  <action>
    <ereg search_in="hdr" header="Content-Type:" regexp="^ *application/pidf\+xml$" check_it="true" assign_to="_"/>
    <ereg search_in="body" regexp="urn:3gpp:ns:mcdataPresInfoFA:1\.0" check_it="true" assign_to="_"/>
    <ereg search_in="body" regexp="functionalAlias functionalAliasID=.{alias}. status=.activated." check_it="true" assign_to="_"/>
  </action>
</recv>
