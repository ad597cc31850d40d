<eme_pos pos_method="A-GNSS">
  <msid type="SIP_URI">sip:+12025550101@ims.example</msid>
  <msid type="IMSI" enc="CRP">b3BhcXVl</msid>
  <msid type="VENUE_ID">hall-4</msid>
  <pd>
    <time utc_off="-0500">20260301070000</time>
    <shape>
      <EllipticalArea>
        <coord><X>38 30 00.000N</X><Y>77 15 00.000W</Y></coord>
        <angle>24.3</angle>
        <semiMajor>120</semiMajor>
        <semiMinor>30</semiMinor>
      </EllipticalArea>
    </shape>
    <civicloc xml:lang="en">
      <civicloc_element element_type="RD" xml:lang="de">Lindenstraße &amp; Markt</civicloc_element>
      <civicloc_element element_type="VENUE_NAME">Example Hall</civicloc_element>
      <civicloc_element element_type="IANA" iana_type="PN">17</civicloc_element>
    </civicloc>
    <alt>-3</alt>
    <alt_unc>4</alt_unc>
    <speed>2</speed>
    <direction>270</direction>
    <lev_conf>68</lev_conf>
    <MotionStateList>
      <PrimaryMotionState><MotionState>pedestrian</MotionState></PrimaryMotionState>
      <SecondaryMotionState><MotionState>running</MotionState></SecondaryMotionState>
      <Confidence>75</Confidence>
    </MotionStateList>
    <floor_number>2.5</floor_number>
    <floor_number_unc>0.7</floor_number_unc>
    <uncompensatedBarometricPressure>101325</uncompensatedBarometricPressure>
  </pd>
  <esrd type="NA">2025550191</esrd>
  <esrk type="LOCAL">MUC-7</esrk>
  <serving_cell><mcc>001</mcc><mnc>01</mnc><nr_ci>9</nr_ci></serving_cell>
  <target_serving_node><amf_name>amf.example</amf_name></target_serving_node>
  <location_id>line-7</location_id>
  <positioning_data positioning_method="A-GNSS" positioning_mode="UE-BASED" ganss_id="GALILEO"/>
  <positioning_data positioning_method="WLAN"/>
</eme_pos>
