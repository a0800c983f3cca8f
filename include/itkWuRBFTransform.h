#ifndef itkWuRBFTransform_h
#define itkWuRBFTransform_h

#include "itkCompactRBFTransform.h"

namespace itk
{
/** \class WuRBFTransform
 * \brief A sum of Wu's C2 functions for three dimensions, (1 - r)^4 (3 r^3 + 12 r^2 + 16 r + 4) / 4.
 *
 * r is the distance from a centre over its level's support. CompactRBFTransform has the interface.
 * This is the function of Rohde, Aldroubi and Dawant (2003), equations 5 and 6, scaled to be 1 at its centre.
 *
 * Initialize a metric that holds the transform again after adding a level. One object serves one thread at a time.
 *
 * \ingroup BrainWarp
 */
template <typename TParametersValueType, unsigned int VDimension>
class ITK_TEMPLATE_EXPORT WuRBFTransform : public CompactRBFTransform<TParametersValueType, VDimension>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(WuRBFTransform);

  using Self = WuRBFTransform;
  using Superclass = CompactRBFTransform<TParametersValueType, VDimension>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(WuRBFTransform, CompactRBFTransform);

protected:
  WuRBFTransform()
    : Superclass({ 1, 4, 3, 0.75 })
  {}
  ~WuRBFTransform() override = default;
};
} // namespace itk

#endif
