#ifndef brainwarp_SettingMacro_h
#define brainwarp_SettingMacro_h

#include <itkMacro.h>

/** Set<name> and Get<name>. Unlike itkSetClampMacro, it refuses a value outside [low, high], and NaN. */
#define brainwarpSettingMacro(name, type, low, high)                                                                   \
  virtual void Set##name(type value)                                                                                   \
  {                                                                                                                    \
    if (!(static_cast<double>(value) >= (low) && static_cast<double>(value) <= (high)))                                \
    {                                                                                                                  \
      itkExceptionMacro(#name " must lie between " << (low) << " and " << (high) << ", but is " << value << '.');      \
    }                                                                                                                  \
    this->m_##name = value;                                                                                            \
    this->Modified();                                                                                                  \
  }                                                                                                                    \
  itkGetConstMacro(name, type)

#endif
