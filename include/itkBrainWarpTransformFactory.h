#ifndef itkBrainWarpTransformFactory_h
#define itkBrainWarpTransformFactory_h

#include <itkObject.h>
#include <itkObjectFactory.h>

namespace itk
{
/** \class BrainWarpTransformFactory
 * \brief Makes BrainWarp's transforms known to ITK's transform readers.
 *
 * It has no state: RegisterTransforms acts once for the whole process, and any thread may call it.
 *
 * \ingroup BrainWarp
 */
class BrainWarpTransformFactory : public Object
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(BrainWarpTransformFactory);

  using Self = BrainWarpTransformFactory;
  using Superclass = Object;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(BrainWarpTransformFactory, Object);

  /** Call it before reading a file, but not from a static initialiser. Later calls do nothing. */
  static void RegisterTransforms();

protected:
  BrainWarpTransformFactory() = default;
  ~BrainWarpTransformFactory() override = default;
};
} // namespace itk

#endif
