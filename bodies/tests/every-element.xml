<?xml version="1.0" encoding="UTF-8"?>
<mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0">
  <mcdata-Params>
    <mcdata-access-token type="Normal"><mcdataString>a.b.c</mcdataString></mcdata-access-token>
    <request-type>adhoc-group-sds-session</request-type>
    <mcdata-request-uri type="Normal"><mcdataURI>sip:request-uri@x.org</mcdataURI></mcdata-request-uri>
    <mcdata-calling-user-id type="Normal"><mcdataURI>sip:calling-user-id@x.org</mcdataURI></mcdata-calling-user-id>
    <mcdata-called-party-id type="Normal"><mcdataURI>sip:called-party-id@x.org</mcdataURI></mcdata-called-party-id>
    <mcdata-calling-group-id type="Normal"><mcdataURI>sip:calling-group-id@x.org</mcdataURI></mcdata-calling-group-id>
    <alert-ind type="Normal"><mcdataBoolean>false</mcdataBoolean></alert-ind>
    <originated-by type="Normal"><mcdataURI>sip:originated-by@x.org</mcdataURI></originated-by>
    <mcdata-client-id type="Normal"><mcdataString>urn:uuid:8d1f0c52-6a3e-4b7d-9c21-5e4f3a2b1c0d</mcdataString></mcdata-client-id>
    <mcdata-controller-psi type="Normal"><mcdataURI>sip:controller-psi@x.org</mcdataURI></mcdata-controller-psi>
    <partner-mcdata-id type="Normal"><mcdataURI>sip:partner-mcdata-id@x.org</mcdataURI></partner-mcdata-id>
    <migration-auth-result type="Normal"><mcdataBoolean>true</mcdataBoolean></migration-auth-result>
    <gw-mcdata-usage>false</gw-mcdata-usage>
    <anyExt>
      <emergency-alert-area-ind>false</emergency-alert-area-ind>
      <group-geo-area-ind>true</group-geo-area-ind>
      <pre-established-session-ind>false</pre-established-session-ind>
      <call-to-functional-alias-ind>true</call-to-functional-alias-ind>
      <mcdata-communication-state>establish-request</mcdata-communication-state>
      <response-type>a &amp; b</response-type>
      <emergency-ind>false</emergency-ind>
      <alert-ind-rcvd>true</alert-ind-rcvd>
      <mc-org>a &amp; b</mc-org>
      <functional-alias-URI type="Normal"><mcdataURI>sip:functional-alias-uri@x.org</mcdataURI></functional-alias-URI>
      <user-requested-priority>3</user-requested-priority>
      <multiple-devices-ind type="Normal"><mcdataBoolean>true</mcdataBoolean></multiple-devices-ind>
      <imminentperil-ind>false</imminentperil-ind>
      <emergency-ind-rcvd>true</emergency-ind-rcvd>
      <binding-ind>false</binding-ind>
      <binding-fa-uri>sip:binding-fa-uri@x.org</binding-fa-uri>
      <unbinding-fa-uri>sip:unbinding-fa-uri@x.org</unbinding-fa-uri>
      <called-functional-alias-URI type="Normal"><mcdataURI>sip:called-functional-alias-uri@x.org</mcdataURI></called-functional-alias-URI>
      <associated-group-id>a &amp; b</associated-group-id>
      <store-all-private-comms-in-msgstore>true</store-all-private-comms-in-msgstore>
      <store-all-group-comms-in-msgstore>false</store-all-group-comms-in-msgstore>
      <store-specific-private-comms-in-msgstore>enable</store-specific-private-comms-in-msgstore>
      <store-specific-group-comms-in-msgstore>enable</store-specific-group-comms-in-msgstore>
      <end-to-end-security>true</end-to-end-security>
      <comn-participants-criteria>a &amp; b</comn-participants-criteria>
      <preconfigured-group-id>sip:preconfigured-group-id@x.org</preconfigured-group-id>
      <adhoc-grp-emg-alert-grp-ind>false</adhoc-grp-emg-alert-grp-ind>
      <adhoc-alert-ind>true</adhoc-alert-ind>
      <adhoc-alert-ind-rcvd>false</adhoc-alert-ind-rcvd>
      <adhoc-emergency-ind>true</adhoc-emergency-ind>
      <selected-user-profile-index><user-profile-index>3</user-profile-index></selected-user-profile-index>
      <primary-mcdata-id type="Normal"><mcdataURI>sip:primary-mcdata-id@x.org</mcdataURI></primary-mcdata-id>
      <data-host><IPaddressVersion>IPv4</IPaddressVersion><IPaddress>192.0.2.1</IPaddress></data-host>
      <DNS-server><IPaddressVersion>IPv6</IPaddressVersion><IPaddress>2001:db8::1</IPaddress></DNS-server>
    </anyExt>
  </mcdata-Params>
</mcdatainfo>
